//! The small part of SQL access that both databases share. Parameters are written `?1`, `?2`.

use std::borrow::Cow;
use std::sync::Arc;

use postern_model::cluster::NodeId;
use postern_model::session::SessionId;
use postern_model::text::Binary;
use postern_model::webhook::WebhookId;
use postern_model::{StoreError, Timestamp};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::seal::Sealer;

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

pub(crate) const ROWS_PER_DELETION: i64 = 2000;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value<'a> {
    Null,
    Integer(i64),
    Text(Cow<'a, str>),
    Blob(&'a [u8]),
    /// An array, which only PostgreSQL takes.
    List(Vec<Value<'a>>),
}

/// A value of any type, for the code that handles whole tables.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Cell {
    Null,
    Integer(i64),
    Text(String),
    Blob { base64: Binary },
}

impl Cell {
    pub(crate) fn params(cells: &[Self]) -> Vec<&dyn Param> {
        cells.iter().map(|cell| cell as &dyn Param).collect()
    }
}

impl Param for Cell {
    fn value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Integer(integer) => Value::Integer(*integer),
            Self::Text(text) => Value::Text(text.into()),
            Self::Blob { base64 } => Value::Blob(&base64.0),
        }
    }
}

impl From<Value<'_>> for Cell {
    fn from(value: Value<'_>) -> Self {
        match value {
            Value::Null | Value::List(_) => Self::Null,
            Value::Integer(integer) => Self::Integer(integer),
            Value::Text(text) => Self::Text(text.into_owned()),
            Value::Blob(bytes) => Self::Blob { base64: Binary(bytes.to_vec()) },
        }
    }
}

pub(crate) trait Row {
    fn value(&self, column: usize) -> Result<Value<'_>>;
}

pub(crate) type EachRow<'a> = &'a mut dyn FnMut(&dyn Row) -> Result<()>;

pub(crate) trait Sql {
    /// Several statements, with no parameters.
    fn script(&mut self, sql: &str) -> Result<()>;
    /// Returns the number of rows changed.
    fn execute(&mut self, sql: &str, params: &[&dyn Param]) -> Result<u64>;
    /// Returns the new row's `id`.
    fn insert(&mut self, sql: &str, params: &[&dyn Param]) -> Result<i64>;
    fn each(&mut self, sql: &str, params: &[&dyn Param], each: EachRow<'_>) -> Result<()>;
    fn begin(&mut self) -> Result<()>;
    fn has_table(&mut self, name: &str) -> Result<bool>;
    fn sealer(&self) -> Arc<Sealer>;
    /// For the little that cannot be written once for both.
    fn is_postgres(&self) -> bool;
    /// Whether the connection is beyond use, so that a new one is needed.
    fn is_broken(&self) -> bool;
    /// Large deletions go in pieces of this many rows, so that they never hold up messages for long.
    fn rows_per_deletion(&self) -> i64 {
        ROWS_PER_DELETION
    }
    /// On a full disk, gives up the space that was set aside for deleting. False when that would not help.
    fn make_room(&mut self) -> bool {
        false
    }
    /// Between transactions: takes that space back, if it was given up.
    fn take_room_back(&mut self) {}
    /// Gives some free pages back to the file system. Returns whether more are left.
    fn shrink(&mut self) -> Result<bool> {
        Ok(false)
    }
    /// Between transactions: empties the log, which still holds what was deleted. False while a reader needs it.
    fn empty_log(&mut self) -> bool {
        true
    }
    /// Whether the last error was a deadlock with another node, after which the transaction can be tried again.
    fn was_deadlocked(&mut self) -> bool {
        false
    }
}

impl dyn Sql + '_ {
    pub(crate) fn all<T>(
        &mut self,
        sql: &str,
        params: &[&dyn Param],
        read: impl Fn(&dyn Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(sql, params, &mut |row| read(row).map(|it| rows.push(it)))?;
        Ok(rows)
    }

    /// For a query that gives one row at most.
    pub(crate) fn one<T>(
        &mut self,
        sql: &str,
        params: &[&dyn Param],
        read: impl Fn(&dyn Row) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut found = None;
        self.each(sql, params, &mut |row| read(row).map(|it| found = Some(it)))?;
        Ok(found)
    }

    /// The first column of such a query.
    pub(crate) fn first<T: Column>(&mut self, sql: &str, params: &[&dyn Param]) -> Result<Option<T>> {
        self.one(sql, params, |row| row.get(0))
    }
}

impl dyn Row + '_ {
    pub(crate) fn get<T: Column>(&self, column: usize) -> Result<T> {
        T::read(self.value(column)?).ok_or_else(|| corrupt(format!("column {column} has an unexpected value")))
    }

    pub(crate) fn cells(&self, count: usize) -> Result<Vec<Cell>> {
        (0..count).map(|column| self.value(column).map(Cell::from)).collect()
    }

    /// A column that holds the name of an enum's variant.
    pub(crate) fn named<T>(&self, column: usize, from_name: fn(&str) -> Option<T>) -> Result<T> {
        match self.value(column)? {
            Value::Text(name) => from_name(&name).ok_or_else(|| corrupt(format!("unknown name {name}"))),
            _ => Err(corrupt(format!("column {column} is not text"))),
        }
    }

    /// Null reads as the default.
    pub(crate) fn json<T: DeserializeOwned + Default>(&self, column: usize) -> Result<T> {
        match self.value(column)? {
            Value::Text(text) => serde_json::from_str(&text).map_err(corrupt),
            _ => Ok(T::default()),
        }
    }
}

pub(crate) fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(corrupt)
}

pub(crate) fn corrupt(cause: impl ToString) -> StoreError {
    StoreError::Corrupt(cause.to_string())
}

pub(crate) trait Param {
    fn value(&self) -> Value<'_>;
}

macro_rules! params {
    ($($type:ty, |$it:ident| $value:expr;)+) => {
        $(impl Param for $type {
            fn value(&self) -> Value<'_> {
                let $it = self;
                $value
            }
        })+
    };
}

params! {
    i64, |it| Value::Integer(*it);
    u32, |it| Value::Integer((*it).into());
    u16, |it| Value::Integer((*it).into());
    bool, |it| Value::Integer((*it).into());
    Timestamp, |it| Value::Integer(it.millis());
    str, |it| Value::Text(it.into());
    String, |it| Value::Text(it.into());
    SessionId, |it| Value::Text(it.as_str().into());
    NodeId, |it| Value::Text(it.as_str().into());
    WebhookId, |it| Value::Text(it.as_str().into());
    Vec<u8>, |it| Value::Blob(it);
}

impl<T: Param + ?Sized> Param for &T {
    fn value(&self) -> Value<'_> {
        T::value(self)
    }
}

impl<T: Param> Param for Option<T> {
    fn value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::value)
    }
}

pub(crate) struct List<T>(Vec<T>);

impl<T: Param> List<T> {
    pub(crate) fn of(items: impl IntoIterator<Item = T>) -> Self {
        Self(items.into_iter().collect())
    }
}

impl<T: Param> Param for List<T> {
    fn value(&self) -> Value<'_> {
        Value::List(self.0.iter().map(T::value).collect())
    }
}

pub(crate) trait Column: Sized {
    fn read(value: Value<'_>) -> Option<Self>;
}

macro_rules! columns {
    ($($type:ty, $variant:ident($it:ident) => $value:expr;)+) => {
        $(impl Column for $type {
            fn read(value: Value<'_>) -> Option<Self> {
                if let Value::$variant($it) = value { $value } else { None }
            }
        })+
    };
}

columns! {
    i64, Integer(it) => Some(it);
    u64, Integer(it) => it.try_into().ok();
    u32, Integer(it) => it.try_into().ok();
    u16, Integer(it) => it.try_into().ok();
    bool, Integer(it) => Some(it != 0);
    Timestamp, Integer(it) => Some(Timestamp::from_millis(it));
    String, Text(it) => Some(it.into_owned());
    SessionId, Text(it) => Some(it.as_ref().into());
    NodeId, Text(it) => Some(it.as_ref().into());
    WebhookId, Text(it) => Some(it.as_ref().into());
    Vec<u8>, Blob(it) => Some(it.to_vec());
}

impl<T: Column> Column for Option<T> {
    fn read(value: Value<'_>) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::read(value).map(Some) }
    }
}

/// Collects the conditions of a query whose filters are optional. Values always travel as parameters.
#[derive(Default)]
pub(crate) struct Conditions {
    clauses: Vec<String>,
    values: Vec<Box<dyn Param>>,
}

impl Conditions {
    /// Returns the placeholder for `value`.
    pub(crate) fn bind(&mut self, value: impl Param + 'static) -> String {
        self.values.push(Box::new(value));
        format!("?{}", self.values.len())
    }

    pub(crate) fn add(&mut self, clause: String) {
        self.clauses.push(clause);
    }

    /// Adds `<comparison> <value>` when there is a value.
    pub(crate) fn compare(&mut self, comparison: &str, value: Option<impl Param + 'static>) {
        if let Some(value) = value {
            let placeholder = self.bind(value);
            self.add(format!("{comparison} {placeholder}"));
        }
    }

    /// Placeholders for an `IN`, in brackets.
    pub(crate) fn list<T: Param + 'static>(&mut self, values: impl IntoIterator<Item = T>) -> String {
        let placeholders: Vec<String> = values.into_iter().map(|value| self.bind(value)).collect();
        if placeholders.is_empty() { "(NULL)".to_owned() } else { format!("({})", placeholders.join(", ")) }
    }

    /// `None` stands for all.
    pub(crate) fn among<T: Param + Clone + 'static>(&mut self, column: &str, only: Option<&[T]>) {
        if let Some(only) = only {
            let list = self.list(only.iter().cloned());
            self.add(format!("{column} IN {list}"));
        }
    }

    /// No sessions stands for all.
    pub(crate) fn in_sessions(&mut self, column: &str, sessions: &[SessionId]) {
        self.among(column, Some(sessions).filter(|sessions| !sessions.is_empty()));
    }

    pub(crate) fn len(&self) -> usize {
        self.clauses.len()
    }

    pub(crate) fn sql(&self) -> String {
        if self.clauses.is_empty() { "1 = 1".to_owned() } else { self.clauses.join(" AND ") }
    }

    pub(crate) fn params(&self) -> Vec<&dyn Param> {
        self.values.iter().map(Box::as_ref).collect()
    }
}
