//! Tests of the crates as libraries: their layout, their released names, and the engine port.

#![allow(clippy::unwrap_used)]

mod engines;
mod imports;
mod layout;
mod released_names;
