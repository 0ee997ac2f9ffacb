// Reading and sending messages passes. Changing the account, its members or where its messages go asks.

import type { AskRule } from "../../wire/entries.ts";
import { under } from "./lists.ts";

/**
 * Slack and Telegram take any call by GET or by POST. A write passes only by POST, which the audit log records, and
 * which an owner who allows only GET has refused.
 */
function readsAndWrites(reads: string, writes: string): AskRule[] {
  return [
    { methods: ["GET"], except_routes: under("", reads) },
    { methods: ["POST"], except_routes: under("", `${reads} ${writes}`) },
  ];
}

export const SLACK_RULES = readsAndWrites(
  `api.test auth.test bots.info team.info emoji.list bookmarks.list pins.list reactions.get reactions.list
  conversations.list conversations.info conversations.history conversations.replies conversations.members
  users.list users.info users.lookupByEmail users.conversations users.getPresence users.profile.get usergroups.list
  usergroups.users.list files.info files.list search.all search.files search.messages chat.getPermalink
  chat.scheduledMessages.list`,
  `chat.postMessage chat.postEphemeral chat.update chat.scheduleMessage chat.unfurl chat.startStream chat.appendStream
  chat.stopStream reactions.add reactions.remove conversations.open conversations.mark files.getUploadURLExternal
  files.completeUploadExternal views.open views.push views.update views.publish assistant.threads.setStatus
  assistant.threads.setTitle assistant.threads.setSuggestedPrompts`,
);

/** Three reads are left out: getManagedBotToken, getWebhookInfo, and getChat, which gives a chat's invite link. */
export const TELEGRAM_RULES = readsAndWrites(
  `getMe getUpdates getFile getChatMember getChatMemberCount getChatAdministrators getUserProfilePhotos getMyCommands
  getStickerSet`,
  `sendMessage sendMessageDraft sendPhoto sendAudio sendDocument sendVideo sendAnimation sendVoice sendVideoNote
  sendMediaGroup sendLocation sendVenue sendContact sendPoll sendDice sendSticker sendChatAction forwardMessage
  copyMessage editMessageText editMessageCaption editMessageMedia editMessageReplyMarkup setMessageReaction stopPoll
  answerCallbackQuery answerInlineQuery`,
);

const TWILIO_ACCOUNT = "/2010-04-01/Accounts/*";

/** The account itself is left out, since it comes with its auth token, and so are its keys. */
const TWILIO_READS = under(
  TWILIO_ACCOUNT,
  "Messages Calls Conferences Recordings Transcriptions IncomingPhoneNumbers AvailablePhoneNumbers Usage Balance",
);

export const TWILIO_RULES: AskRule[] = [
  { methods: ["GET"], except_paths: TWILIO_READS, except_routes: TWILIO_READS.map((path) => `${path}.json`) },
  { methods: ["POST"], except_routes: under(TWILIO_ACCOUNT, "Messages Messages.json Calls Calls.json") },
];

/** Sharing an email is left out, since it makes a link that anyone can open. */
export const RESEND_RULES: AskRule[] = [
  { methods: ["POST"], except_routes: under("", "emails emails/batch emails/*/cancel") },
];
