//! Who may do what: roles, permissions and the limits of a key or a user.

mod actor;
mod grant;
mod network;
mod permission;
mod rate_class;

pub use self::actor::{Actor, TokenReader};
pub use self::grant::{Grant, GrantChange, Need, Reach};
pub use self::network::{Network, NotANetwork, subscriber};
pub use self::permission::{Permission, Role};
pub use self::rate_class::RateClass;
