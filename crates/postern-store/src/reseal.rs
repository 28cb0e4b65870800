//! Seals everything again, under another key.

use crate::seal::{Sealer, Sealing, is_plain_json};
use crate::sql::{Cell, Param, Result, Row, Sql};
use crate::tables::{DRAFT, Written, forget_index};
use crate::{Database, OpenError, driver, migrations};

const ROWS_AT_ONCE: usize = 500;

/// A table, its key and its sealed column. A value's place is the label, if there is one, and then the row's key.
const SECRETS: [(&str, &[&str], &str, Option<&str>); 6] = [
    ("device_keys", &["session_id", "space", "name"], "sealed_value", None),
    ("sessions", &["id"], "sealed_proxy", Some("proxy")),
    ("webhooks", &["id"], "sealed_secrets", Some("webhook")),
    ("credentials", &["kind", "id"], "sealed_content", Some("credential")),
    ("plugin_records", &["owner", "space", "name"], "sealed_value", Some("plugin")),
    ("jobs", &["session_id", "kind", "name"], "sealed_payload", Some("job")),
];

/// In one transaction, so the database is at every moment wholly under one key or the other. Plain messages are sealed if
/// `new` says so, and sealed ones always stay so. It blocks, and no gateway may be running. Returns how many values it wrote.
pub fn reseal(database: &Database, old: &Sealing, new: &Sealing) -> Result<u64, OpenError> {
    let (old, new) = (Sealer::new(old), Sealer::new(new));
    let mut connection = driver::connect_writer(database, &old, driver::Company::Alone)?;
    let sql = &mut *connection.sql;
    sql.begin()?;
    let count = reseal_secrets(sql, &old, &new)? + reseal_messages(sql, &old, &new)?;
    forget_index(sql)?;
    migrations::write_key_check(sql, &new)?;
    sql.script("COMMIT")?;
    // The old values would otherwise stay in the file's free pages.
    let scrub =
        if sql.is_postgres() { "VACUUM" } else { "PRAGMA temp_store = FILE; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)" };
    if let Err(error) = sql.script(scrub) {
        tracing::warn!("the key was changed, but old values may remain in the database's free space: {error}");
    }
    Ok(count)
}

fn reseal_secrets(sql: &mut dyn Sql, old: &Sealer, new: &Sealer) -> Result<u64> {
    let mut count = 0;
    for (table, key, column, label) in SECRETS {
        count += rewrite(sql, table, key, &[], &[column], |row| {
            let Some(sealed) = row.get::<Option<Vec<u8>>>(key.len())? else { return Ok(None) };
            let names = (0..key.len()).map(|column| row.get(column)).collect::<Result<Vec<String>>>()?;
            let place: Vec<&str> = label.into_iter().chain(names.iter().map(String::as_str)).collect();
            Ok(Some(vec![new.seal(&place, &old.open(&place, &sealed)?)?.value().into()]))
        })?;
    }
    Ok(count)
}

fn reseal_messages(sql: &mut dyn Sql, old: &Sealer, new: &Sealer) -> Result<u64> {
    let json = |place: &[&str], stored: Option<String>| {
        let Some(stored) = stored.filter(|json| new.seals_messages || !is_plain_json(json)) else { return Ok(None) };
        Ok(Some(vec![Cell::Text(new.seal_json(place, &old.open_json(place, stored)?, true)?.into_owned())]))
    };
    let events = rewrite(sql, "events", &["id"], &["session_id"], &["data"], |row| {
        json(&["event", &row.get::<String>(1)?], row.get(2)?)
    })?;
    let amendments = rewrite(sql, "events", &["id"], &["session_id"], &["amendment"], |row| {
        json(&["amendment", &row.get::<String>(1)?], row.get(2)?)
    })?;
    let drafts =
        rewrite(sql, "batch_items", &["batch_id", "position"], &[], &["draft"], |row| json(DRAFT, row.get(2)?))?;
    let content = ["body", "context", "payload", "raw", "sealed_content"];
    let messages = rewrite(sql, "messages", &["id"], &["wa_id"], &content, |row| {
        if !new.seals_messages && row.get::<Option<Vec<u8>>>(6)?.is_none() {
            return Ok(None);
        }
        let written = Written::read(row, 1, old)?.sealed(&row.get::<String>(1)?, new)?;
        Ok(Some(written.params().iter().map(|param| param.value().into()).collect()))
    })?;
    Ok(events + amendments + drafts + messages)
}

/// `change` gets each row's key, `read` and `written` columns, and gives new values for the last, or none.
fn rewrite(
    sql: &mut dyn Sql,
    table: &str,
    key: &[&str],
    read: &[&str],
    written: &[&str],
    change: impl Fn(&dyn Row) -> Result<Option<Vec<Cell>>>,
) -> Result<u64> {
    let (order, columns) = (key.join(", "), [key, read, written].concat().join(", "));
    let key_values = Vec::from_iter((1..=key.len()).map(|number| format!("?{number}"))).join(", ");
    let assignments =
        Vec::from_iter(written.iter().zip(key.len() + 1..).map(|(name, number)| format!("{name} = ?{number}")));
    let update = format!("UPDATE {table} SET {} WHERE ({order}) = ({key_values})", assignments.join(", "));
    let (mut last, mut count) = (Vec::new(), 0);
    loop {
        let after = if last.is_empty() { String::new() } else { format!("WHERE ({order}) > ({key_values})") };
        let select = format!("SELECT {columns} FROM {table} {after} ORDER BY {order} LIMIT {ROWS_AT_ONCE}");
        let rows = sql.all(&select, &Cell::params(&last), |row| Ok((row.cells(key.len())?, change(row)?)))?;
        if rows.is_empty() {
            return Ok(count);
        }
        for (key, values) in rows {
            if let Some(values) = values {
                count += sql.execute(&update, &[Cell::params(&key), Cell::params(&values)].concat())?;
            }
            last = key;
        }
    }
}
