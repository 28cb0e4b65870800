//! Live views of the event log.

pub(crate) mod socket_io;
pub(crate) mod sse;
