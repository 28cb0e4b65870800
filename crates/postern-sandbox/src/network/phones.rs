//! Making phones, looking at them, and having them act.

use std::collections::hash_map::Entry;

use anyhow::{Context, Result};
use postern_model::address::PhoneNumber;
use postern_model::sandbox::{self, ActionResult, PhoneAction, PhoneSetup, PhoneState};
use postern_model::text::Binary;
use postern_model::{Error, proto};
use wacore_binary::Jid;
use waproto::whatsapp as wa;

use super::accounts::number;
use super::channels::ChannelRole;
use super::groups::Group;
use super::{DeviceId, Network, internal, refused};
use crate::journal::Journal;
use crate::phone::Phone;
use crate::stanza::{leaf, node, notification, parent};

const MAX_NAME_CHARACTERS: usize = 25;

impl Network {
    pub(crate) fn phone(&self, phone: &PhoneNumber) -> Result<&Phone, Error> {
        self.phones.get(&number(phone)).ok_or_else(|| Error::PhoneNotFound(phone.to_string()))
    }

    pub(super) fn phone_mut(&mut self, phone: u64) -> Result<(&mut Phone, &mut Journal)> {
        Ok((self.phones.get_mut(&phone).context("no such phone")?, &mut self.journal))
    }

    pub(crate) fn put_phone(&mut self, setup: &PhoneSetup) -> Result<u64, Error> {
        if setup.name.as_ref().is_some_and(|name| !(1..=MAX_NAME_CHARACTERS).contains(&name.trim().chars().count())) {
            return Err(Error::invalid("name", format!("must have 1 to {MAX_NAME_CHARACTERS} characters")));
        }
        let phone = number(&setup.phone);
        let mut put = || {
            if let Entry::Vacant(slot) = self.phones.entry(phone) {
                slot.insert(Phone::new(phone)?);
                self.directory.register(phone);
            }
            let (device, journal) = self.phone_mut(phone)?;
            device.configure(journal, setup);
            let renamed = self.directory.change(&mut self.journal, phone, |account| {
                account.hide_number = setup.hide_number.unwrap_or(account.hide_number);
                account.profile.has_passkey = setup.passkey.unwrap_or(account.profile.has_passkey);
                let name = setup.name.clone().filter(|name| *name != account.name)?;
                account.name.clone_from(&name);
                Some((name, account.linked_devices()))
            })?;
            if let Some((name, devices)) = renamed {
                let notice = notification("account_sync", DeviceId::primary(phone).number_jid()).attr("pushname", name);
                let notice = notice.build();
                devices.into_iter().for_each(|device| self.post(device, &notice));
            }
            Ok(phone)
        };
        put().map_err(internal)
    }

    /// Those who have asked for its devices are told that its identity has changed.
    fn reinstall(&mut self, me: u64) -> Result<()> {
        self.directory.get(me)?.linked_devices().into_iter().for_each(|device| self.remove_device(device));
        let (phone, journal) = self.phone_mut(me)?;
        phone.reinstall(journal)?;
        self.phones.values_mut().for_each(|other| other.forget_session(&mut self.journal, DeviceId::primary(me)));
        let account = self.directory.get(me)?;
        let notice = notification("encrypt", account.lid_jid(0)).children([node("identity").build()]).build();
        let watchers = account.watchers.iter().copied().filter(|watcher| self.directory.companion(*watcher).is_ok());
        Vec::from_iter(watchers).into_iter().for_each(|watcher| self.post(watcher, &notice));
        Ok(())
    }

    pub(crate) fn describe(&self, phone: &PhoneNumber) -> Result<sandbox::Phone, Error> {
        let account = self.directory.named(phone)?;
        Ok(sandbox::Phone {
            phone: phone.clone(),
            lid: account.lid_jid(0).to_string(),
            name: account.name.clone(),
            devices: account.linked_devices().into_iter().map(|device| self.device_status(device)).collect(),
        })
    }

    pub(crate) fn phone_state(&self, phone: &PhoneNumber) -> Result<PhoneState, Error> {
        let account = self.directory.named(phone)?;
        let (me, profile) = (account.phone, account.profile.clone());
        Ok(PhoneState {
            about: profile.about,
            picture: profile.picture.and_then(|path| self.cdn.get(&path).ok()).map(Binary),
            blocked: profile.blocked.iter().map(u64::to_string).collect(),
            privacy: profile.privacy,
            default_timer: profile.default_timer,
            synced: self.synced_state(me).map_err(internal)?,
            groups: self.groups.values().filter(|group| group.has(me)).map(Group::state).collect(),
            channels: self.channels.values().filter_map(|channel| channel.state_for(me)).collect(),
            calls: self.calls_of(me),
            upload_requests: self.phone(phone)?.upload_requests,
        })
    }

    pub(crate) fn act(&mut self, phone: &PhoneNumber, action: PhoneAction) -> Result<ActionResult, Error> {
        use PhoneAction::*;
        let me = self.directory.named(phone)?.phone;
        let account = |phone: &PhoneNumber| self.directory.named(phone).map(|account| account.phone);
        let people = |members: &[PhoneNumber]| {
            Vec::from_iter(members.iter().map(|it| node("participant").attr("jid", Jid::pn(it.digits())).build()))
        };
        let done = |outcome: Result<()>| outcome.map(|()| ActionResult::default());
        let outcome = match action {
            CreateGroup { name, members, kind } => {
                members.iter().try_for_each(|member| self.put_phone(&PhoneSetup::new(member.clone())).map(drop))?;
                let request = node("create").attr("subject", name).children(people(&members)).build();
                self.create_group(me, &request, kind).map(|answer| self.group_in(&answer))
            }
            ChangeMembers { group, change, members } => {
                self.act_in_group(me, Some(group), parent(change.name(), people(&members)))
            }
            RenameGroup { group, name } => self.act_in_group(me, Some(group), leaf("subject", name)),
            JoinGroup { code } => self.act_in_group(me, None, node("invite").attr("code", code).build()),
            LeaveGroup { group } => {
                self.act_in_group(me, None, parent("leave", [node("group").attr("id", group.to_string()).build()]))
            }
            CreateChannel { name } => {
                let id = self.create_channel(me, name, String::new());
                Ok(ActionResult {
                    invite_code: self.channels.get(&id).map(|channel| channel.invite.clone()),
                    id: Some(id),
                })
            }
            FollowChannel { code } => done(self.follow_by_invite(me, &code)),
            MakeChannelAdmin { channel, admin } => {
                done(self.set_channel_role(me, &channel.to_string(), account(&admin)?, ChannelRole::Admin))
            }
            Call { to, video } => {
                self.call(me, account(&to)?, video).map(|id| ActionResult { id: Some(id), invite_code: None })
            }
            HangUp { call } => done(self.end_call(me, &call, false)),
            AnswerCall { call } => done(self.end_call(me, &call, true)),
            Presence { state, chat } => done(self.show_presence(me, state, chat)),
            Archive { chat, archived } => {
                let chat = self.directory.named(&chat)?.lid_jid(0).to_string();
                let archive_chat_action = proto!(wa::sync_action_value::ArchiveChatAction { archived });
                done(self.set_synced(
                    me,
                    "regular_low",
                    &["archive", &chat],
                    proto!(wa::SyncActionValue { archive_chat_action }),
                ))
            }
            SaveContact { contact, name } => {
                let (contact, contact_action) = (
                    Jid::pn(contact.digits()).to_string(),
                    proto!(wa::sync_action_value::ContactAction { full_name: name }),
                );
                done(self.set_synced(
                    me,
                    "critical_unblock_low",
                    &["contact", &contact],
                    proto!(wa::SyncActionValue { contact_action }),
                ))
            }
            SetCatalog { products } => {
                done(self.directory.change(&mut self.journal, me, |account| account.profile.catalog = Some(products)))
            }
            SetStatusPrivacy { mode, people } => {
                let privacy = Some((mode, people.iter().map(account).collect::<Result<_, _>>()?));
                done(self.change_profile(me, |profile| profile.status_privacy = privacy).map(drop))
            }
            SetNewChatCap { total, used } => {
                done(self.change_profile(me, |profile| profile.new_chat_cap = Some((total, used))).map(drop))
            }
            Reinstall => done(self.reinstall(me)),
            // The control port makes the chunks, and passes them on one at a time.
            ShareHistory { .. } => done(Ok(())),
        };
        outcome.map_err(refused)
    }
}
