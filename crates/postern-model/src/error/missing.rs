//! The kinds of things that a request can name and a session can lack.

use super::Error;
use crate::names::named_enum;

named_enum! {
    /// What a request named and the session does not have.
    pub enum Missing {
        Message = "message",
        Media = "media for the message",
        Upload = "media id",
        Group = "group",
        Invite = "invite code",
        Channel = "channel",
        Contact = "contact",
        Label = "label",
        Call = "ringing call",
        Product = "product",
        Template = "template",
        Rule = "automation rule",
        Batch = "batch",
        Attempt = "delivery attempt",
        Key = "API key",
        AllowedAddress = "allow-list entry",
        User = "user",
        Plugin = "plugin",
        PluginInstance = "plugin instance",
        PluginRoute = "plugin route or page",
        Agent = "agent",
        Note = "note",
    }
}

impl Missing {
    pub fn named(self, name: impl ToString) -> Error {
        Error::NotFound { kind: self, name: name.to_string() }
    }

    pub(super) fn code(self) -> &'static str {
        match self {
            Self::Message => "MESSAGE_NOT_FOUND",
            Self::Media | Self::Upload => "MEDIA_NOT_FOUND",
            Self::Group => "GROUP_NOT_FOUND",
            Self::Invite => "INVITE_NOT_FOUND",
            Self::Channel => "CHANNEL_NOT_FOUND",
            Self::Contact => "CONTACT_NOT_FOUND",
            Self::Label => "LABEL_NOT_FOUND",
            Self::Call => "CALL_NOT_FOUND",
            Self::Product => "PRODUCT_NOT_FOUND",
            Self::Template => "TEMPLATE_NOT_FOUND",
            Self::Rule => "RULE_NOT_FOUND",
            Self::Batch => "BATCH_NOT_FOUND",
            Self::Attempt => "ATTEMPT_NOT_FOUND",
            Self::Key => "API_KEY_NOT_FOUND",
            Self::AllowedAddress => "WHITELIST_ENTRY_NOT_FOUND",
            Self::User => "USER_NOT_FOUND",
            Self::Plugin => "PLUGIN_NOT_FOUND",
            Self::PluginInstance => "PLUGIN_INSTANCE_NOT_FOUND",
            Self::PluginRoute => "PLUGIN_ROUTE_NOT_FOUND",
            Self::Agent => "AGENT_NOT_FOUND",
            Self::Note => "NOTE_NOT_FOUND",
        }
    }

    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Message => "Give its chat, and the id of its event or its waMessageId.",
            Self::Media => "Only images, video, audio, documents and stickers have any.",
            Self::Upload => "An upload lasts for 30 days, and belongs to one session.",
            Self::Invite => "It may have been revoked.",
            Self::Attempt => "Only the latest are kept, and none across a restart.",
            Self::Call => "It may have ended.",
            Self::Key | Self::AllowedAddress | Self::User | Self::Plugin | Self::PluginInstance => {
                "Look for it in the list."
            }
            Self::PluginRoute => "Look in the plugin's manifest and documentation.",
            Self::Agent => "Its workspace is made when its first note is written.",
            Self::Note => "A search gives the paths of those that there are.",
            _ => "Check the id, and that it belongs to this session.",
        }
    }
}
