//! Takes a person out of an agent's memory, once the store has erased them.

use std::sync::Arc;

use postern_model::Error;
use postern_model::person::PersonIds;

use crate::notes::NotePath;
use crate::workspace::Workspace;

impl Workspace {
    /// Notes go only if they are in a folder that has the person's id as its name, as the assistant's are.
    pub(crate) async fn erase(self: &Arc<Self>, person: PersonIds) -> Result<(), Error> {
        let delete_notes = move |this: &Self| {
            let mut notes = this.list_notes()?;
            notes.retain(|note| note.path.split('/').any(|name| person.include(name)));
            notes.iter().try_for_each(|note| {
                let path = NotePath::parse(&note.path)?;
                this.delete_note(&path)?;
                this.folder.remove_empty_folders(&path, |name| person.include(name))
            })
        };
        self.in_background(delete_notes).await?;
        self.following.doubt_all();
        self.following.task.catch_up().await;
        self.following.task.failure().map_or(Ok(()), |failure| Err(Error::MemoryUnavailable(failure)))?;
        self.in_background(|this| this.index.purge()).await
    }
}
