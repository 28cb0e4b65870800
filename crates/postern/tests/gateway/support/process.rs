//! Child processes that end with their test.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::until;

/// A run of the binary. Dropping it is `kill -9`.
pub(crate) struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub(crate) fn spawn(folder: &Path, arguments: &[&str], settings: &[(String, String)]) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let child = Command::new(env!("CARGO_BIN_EXE_postern"))
            .args(arguments)
            .current_dir(folder)
            .env_clear()
            .envs(settings.iter().cloned())
            .stdin(Stdio::null())
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap())
            .spawn();
        Self { child: child.unwrap(), stdout, stderr }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stdout).unwrap()).into_owned()
    }

    pub(crate) fn output(&self) -> String {
        self.stdout() + &String::from_utf8_lossy(&std::fs::read(&self.stderr).unwrap())
    }

    pub(crate) async fn url(&mut self) -> String {
        until("the process to listen", async || {
            assert!(self.child.try_wait().unwrap().is_none(), "it ended: {}", self.output());
            let output = self.output();
            let (_, rest) = output.split_once("listening on ").or_else(|| output.split_once(r#""url":""#))?;
            Some(rest.split_once(['\n', '"'])?.0.to_owned())
        })
        .await
    }

    pub(crate) async fn exit(&mut self) -> ExitStatus {
        until("the process to end", async || self.child.try_wait().unwrap()).await
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) async fn terminate(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.exit().await.success());
    }

    pub(crate) fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- output of process {}\n{}", self.id(), self.output());
        }
    }
}

/// A standalone sandbox.
pub(crate) struct Sandbox {
    pub process: Process,
    pub url: String,
    folder: tempfile::TempDir,
}

impl Sandbox {
    /// The settings of every sandbox. `POSTERN_TEST_LATENCY_MS` runs the tests against a server that is far away.
    pub(crate) fn conditions() -> Vec<(String, String)> {
        let latency: u32 = std::env::var("POSTERN_TEST_LATENCY_MS").map_or(0, |millis| millis.parse().unwrap());
        let settings = [("SANDBOX_STRICT", 1), ("SANDBOX_LATENCY_MS", latency), ("SANDBOX_JITTER_MS", latency / 5)];
        settings.map(|(name, value)| (name.to_owned(), value.to_string())).into()
    }

    pub(crate) async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut process = Process::spawn(folder.path(), &["sandbox", "--port", "0"], &Self::conditions());
        Self { url: process.url().await, process, folder }
    }

    /// It comes back on the same port, knowing nobody.
    pub(crate) async fn start_afresh(&mut self) {
        self.process.kill();
        self.process = Process::spawn(
            self.folder.path(),
            &["sandbox", "--port", self.url.rsplit(':').next().unwrap()],
            &Self::conditions(),
        );
        self.process.url().await;
    }

    pub(crate) fn socket_url(&self) -> String {
        format!("{}/ws/chat", self.url.replace("http", "ws"))
    }

    /// Without a gateway's hearing of it.
    pub(crate) async fn make_phone(&self, phone: &str) {
        let request = super::client().post(format!("{}/api/sandbox/phones", self.url));
        assert_eq!(request.json(&super::json!({"phone": phone})).send().await.unwrap().status(), 201);
    }

    pub(crate) async fn phone_says(&self, from: &str, to: &str, text: &str) {
        let request = super::client().post(format!("{}/api/sandbox/phones/{from}/messages", self.url));
        assert_eq!(request.json(&super::json!({"to": to, "text": text})).send().await.unwrap().status(), 201);
    }
}
