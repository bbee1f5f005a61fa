//! CPU time that a hypervisor gives to other machines. It stops timers too, for milliseconds at a time.

/// Measures stolen time from its start.
pub struct Steal {
    all_ticks: u64,
    stolen_ticks: u64,
}

impl Steal {
    /// Above this share, rates and delays describe the hypervisor more than the queue.
    pub const TOLERABLE_PERCENT: f64 = 5.0;

    pub fn start() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").expect("read /proc/stat");
        // user, nice, system, idle, iowait, irq, softirq, steal
        let fields = stat.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = fields
            .map(|ticks| ticks.parse().expect("a count"))
            .collect();
        Self {
            all_ticks: ticks.iter().sum(),
            stolen_ticks: ticks[7],
        }
    }

    pub fn percent(&self) -> f64 {
        let now = Self::start();
        let all = now.all_ticks.saturating_sub(self.all_ticks).max(1);
        (now.stolen_ticks - self.stolen_ticks) as f64 * 100.0 / all as f64
    }
}
