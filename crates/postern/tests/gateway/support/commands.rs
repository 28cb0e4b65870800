//! Runs the binary's commands.

use super::{Gateway, Setup, Value};

impl Setup {
    /// What the command printed: on success its standard output, and otherwise all.
    pub(crate) async fn run(&self, command: &str) -> Result<String, String> {
        let mut process = self.spawn(&command.split(' ').collect::<Vec<_>>());
        if process.exit().await.success() { Ok(process.stdout()) } else { Err(process.output()) }
    }

    pub(crate) async fn run_json(&self, command: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{command} --json")).await.unwrap()).unwrap()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

impl Gateway {
    /// The commands share the gateway's settings, so it has to keep the port that it got.
    pub(crate) fn on_a_fixed_port(mut self) -> Self {
        self.setup.set("PORT", self.url.clone().rsplit(':').next().unwrap());
        self
    }
}
