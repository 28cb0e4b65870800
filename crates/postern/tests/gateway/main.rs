//! Tests that run the built binary, on the sandbox, through its front door.

#![allow(clippy::unwrap_used)]

mod bad_input;
mod cli;
mod disconnects;
mod identity;
mod messages;
mod pairing;
mod proxies;
mod restarts;
mod sessions;
mod startup;
mod streams;
mod support;
mod webhooks;
