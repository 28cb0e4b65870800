//! Tests that run the built binary, on the sandbox, through its front door.

#![allow(clippy::unwrap_used)]

mod access;
mod account;
mod attempts;
mod audit;
mod backup;
mod bad_input;
mod batches;
mod cli;
mod dashboard;
mod deletion;
mod dialects;
mod disconnects;
mod doctor;
mod edge;
mod groups;
mod identity;
mod jobs;
mod kinds;
mod logins;
mod media_in;
mod media_out;
mod memory_bounds;
mod messages;
mod monitoring;
mod oidc;
mod pairing;
mod people;
mod proxies;
mod restarts;
mod retention;
mod route_walk;
mod secrets;
mod sessions;
mod sheets;
mod startup;
mod status;
mod streams;
mod support;
mod unreadable;
mod webhook_settings;
mod webhooks;
