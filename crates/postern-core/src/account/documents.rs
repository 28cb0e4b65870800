//! Reads and saves a session's small JSON documents, such as labels and templates.

use postern_model::{Error, StoreError};
use serde::de::DeserializeOwned;

use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

impl SessionApi {
    pub(crate) async fn documents<T: DeserializeOwned>(&self, kind: DocumentKind) -> Result<Vec<T>, Error> {
        let read =
            |json: &String| serde_json::from_str(json).map_err(|error| StoreError::Corrupt(error.to_string()).into());
        self.store().documents(self.id(), kind).await?.iter().map(read).collect()
    }

    pub(super) async fn save_document(
        &self,
        kind: DocumentKind,
        id: &str,
        document: Option<&impl serde::Serialize>,
    ) -> Result<(), Error> {
        let json =
            document.map(serde_json::to_string).transpose().map_err(|error| StoreError::Corrupt(error.to_string()))?;
        Ok(self.store().save_document(self.id(), kind, id.to_owned(), json).await?)
    }
}
