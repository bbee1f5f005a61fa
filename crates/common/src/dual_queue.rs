//! The two halves of a dual queue.

named_enum! {
    /// The two queues of RFC 9332.
    pub enum Queue {
        /// For all that is not L4S.
        Classic = "classic",
        /// For low latency.
        L4s = "l4s",
    }
}
