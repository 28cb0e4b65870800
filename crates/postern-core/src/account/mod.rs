//! What one session can read and change: chats, contacts, groups, channels, the profile and stored texts.

mod business;
mod channels;
mod chats;
mod check;
mod contacts;
mod days;
mod documents;
mod files;
mod groups;
mod messages;
mod profile;
mod rules;
mod standing;
mod status;
mod templates;

pub(crate) use self::contacts::MOST_PEOPLE;
