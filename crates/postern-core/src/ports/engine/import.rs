//! What an engine makes of a device that another program linked.

use postern_model::address::Peer;
use postern_model::session::Account;

use crate::ports::store::KeyWrite;

/// The space and name of a key that marks an imported device. Its value tells that device from any other.
pub const IMPORTED: (&str, &str) = ("imported", "");

/// The same, as the native engine keeps it.
pub struct ImportedDevice {
    pub account: Account,
    pub identity: Vec<u8>,
    pub keys: Vec<KeyWrite>,
    pub people: Vec<Peer>,
}
