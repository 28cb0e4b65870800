//! The limits that an account is under.

use postern_model::Error;
use postern_model::standing::Standing;

use crate::sessions::SessionApi;

impl SessionApi {
    /// Asks WhatsApp, and brings the session's restriction up to date.
    pub async fn standing(&self) -> Result<Standing, Error> {
        let standing = self.connection()?.standing().await?;
        if self.view().session.state.restriction != standing.restriction {
            self.handle.note(|change| change.set_timelock(standing.restriction.clone())).await?;
        }
        Ok(standing)
    }

    /// How many count against the session's own cap.
    pub async fn new_chats_today(&self) -> Result<usize, Error> {
        Ok(self.new_chats().await?.len())
    }
}
