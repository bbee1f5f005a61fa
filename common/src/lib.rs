//! Decision tables, header views and map layouts, shared by the kernel programs and the host.
#![no_std]
