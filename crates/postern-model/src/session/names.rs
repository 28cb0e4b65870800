//! Which names a session or an agent may have.

use crate::Error;

/// For names that come from gateways which allow nearly any. It must still fit in one segment of a path.
pub fn check_free_name(name: &str) -> Result<(), Error> {
    let is_odd = name != name.trim() || name.trim_matches('.').is_empty() || name == "*";
    if is_odd || name.chars().count() > 100 || name.contains(|it: char| it.is_control() || it == '/' || it == '\\') {
        return Err(Error::invalid("name", "must be 1 to 100 characters, with no slashes and no spaces at its ends"));
    }
    Ok(())
}

pub fn check_name(name: &str) -> Result<(), Error> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    if !(3..=50).contains(&name.len()) || !name.bytes().all(allowed) {
        return Err(Error::invalid("name", "must be 3 to 50 letters, digits or dashes"));
    }
    Ok(())
}

/// An agent's name is that of a folder, on file systems that ignore case too.
pub fn check_agent(field: &str, name: &str) -> Result<(), Error> {
    let allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
    if !(1..=50).contains(&name.len()) || !name.bytes().all(allowed) {
        return Err(Error::invalid(field, "must be 1 to 50 lower-case letters, digits, dashes or underscores"));
    }
    Ok(())
}
