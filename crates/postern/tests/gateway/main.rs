//! Tests that run the built binary, on the sandbox, through its front door.

#![allow(clippy::unwrap_used)]

mod account;
mod bad_input;
mod batches;
mod cli;
mod disconnects;
mod groups;
mod identity;
mod kinds;
mod media_in;
mod media_out;
mod messages;
mod pairing;
mod proxies;
mod restarts;
mod sessions;
mod startup;
mod status;
mod streams;
mod support;
mod webhooks;
