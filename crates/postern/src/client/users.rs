//! `postern user`.

use anyhow::{Context, Result};
use clap::Subcommand;
use reqwest::Method;
use serde_json::{Value, json};

use super::api::Api;
use super::rights::Rights;
use super::{Output, plain, table};
use crate::process::blocking;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add a user, with a new random password unless one is given
    #[command(alias = "create")]
    Add {
        username: String,
        #[command(flatten)]
        rights: Rights,
        /// For signing in through OpenID Connect. With it, the user gets no password unless one is given
        #[arg(long)]
        email: Option<String>,
        #[command(flatten)]
        password: Password,
    },
    /// Print a one-time link that makes the first user in the dashboard
    SetupLink,
    /// List users
    List,
    /// Change what a user may do
    Change {
        username: String,
        #[command(flatten)]
        rights: Rights,
    },
    /// Let a user back in: set a new password, enable them, end their logins and lift all lock-outs
    #[command(alias = "passwd")]
    ResetPassword {
        username: String,
        #[command(flatten)]
        password: Password,
    },
    /// End a user's logins and refuse new ones
    Disable { username: String },
    /// Delete a user
    #[command(alias = "remove")]
    Delete { username: String },
}

/// No option takes the password itself, which other users of the machine could see.
#[derive(clap::Args)]
pub(crate) struct Password {
    /// Read the password from standard input
    #[arg(long)]
    password_stdin: bool,
}

impl Password {
    /// Also says whether it was made here.
    async fn get(&self) -> Result<(String, bool)> {
        if !self.password_stdin {
            return Ok((hex::encode(rand::random::<[u8; 12]>()), true));
        }
        let line = blocking(|| Ok(std::io::stdin().lines().next().transpose()?)).await?;
        Ok((line.context("standard input is empty")?.trim_start_matches('\u{feff}').to_owned(), false))
    }
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    let of = |method, username: &str| api.request(method, &["auth", "users", username]);
    let (request, news, password) = match command {
        Command::List => return list(api, output).await,
        Command::SetupLink => {
            let link = api.json(api.post(&["auth", "setup-link"])).await?;
            return output.print(&link, || format!("Open this within an hour:\n{}", plain(&link["url"])));
        }
        Command::Delete { username } => {
            let user = api.json(of(Method::GET, &username)).await?;
            api.send(of(Method::DELETE, &username)).await?;
            return output.print(&user, || format!("Deleted the user {}", plain(&user["username"])));
        }
        Command::Add { username, rights, email, password } => {
            let password = if email.is_none() || password.password_stdin { Some(password.get().await?) } else { None };
            let more = json!({ "username": username, "email": email, "password": password.as_ref().map(|it| &it.0) });
            (api.post(&["auth", "users"]).json(&rights.beside(more)), "Added", password)
        }
        Command::Change { username, rights } => {
            (of(Method::PUT, &username).json(&rights.beside(json!({}))), "Changed", None)
        }
        Command::Disable { username } => {
            (of(Method::PUT, &username).json(&json!({ "isActive": false })), "Disabled", None)
        }
        Command::ResetPassword { username, password } => {
            let password = password.get().await?;
            let body = json!({ "password": password.0, "isActive": true });
            (of(Method::PUT, &username).json(&body), "Reset the password of", Some(password))
        }
    };
    let mut user = api.json(request).await?;
    let mut news = format!("{news} the {} {}", plain(&user["role"]), plain(&user["username"]));
    if let Some(((password, true), fields)) = password.zip(user.as_object_mut()) {
        news += &format!(". The password, shown this once:\n{password}");
        fields.insert("password".to_owned(), password.into());
    }
    output.print(&user, || news)
}

async fn list(api: &Api, output: Output) -> Result<()> {
    let users: Vec<Value> = serde_json::from_value(api.json(api.get(&["auth", "users"])).await?)?;
    let columns = [
        ("USERNAME", "username"),
        ("ROLE", "role"),
        ("EMAIL", "email"),
        ("ACTIVE", "isActive"),
        ("LAST LOGIN", "lastLoginAt"),
    ];
    output.print(&users.clone().into(), || match users.is_empty() {
        true => "There are no users. Add one with: postern user add <name> --role admin".to_owned(),
        false => table(&users, &columns),
    })
}
