// Reading and writing issues, pages and comments passes. Deleting them, or changing the workspace, asks.

import type { AskRule } from "../../wire/entries.ts";
import { under, words } from "./lists.ts";

export const LINEAR_RULES: AskRule[] = [
  { graphql: "mutation", except_mutations: words("issueCreate issueUpdate commentCreate") },
  // A query can reach a webhook's or an application's secret by several ways, so this rule names the fields.
  { graphql_fields: words("secret clientSecret webhookSecret token") },
];

const NOTION_WRITES = `
  search pages pages/* blocks/* blocks/*/children comments comments/* databases databases/*/query
  data_sources/*/query file_uploads file_uploads/*/send file_uploads/*/complete`;

/** Notion deletes by an edit that sets `in_trash`, `archived` or `erase_content`, which are not among these. */
const NOTION_EDITS = `
  properties icon cover filter_properties children after position type paragraph heading_1 heading_2 heading_3 heading_4
  bulleted_list_item numbered_list_item to_do toggle quote callout code equation table_row bookmark embed image`;

export const NOTION_RULES: AskRule[] = [
  {
    methods: ["GET"],
    except_paths: under("/v1", "pages blocks databases data_sources views comments users file_uploads"),
  },
  { methods: ["POST", "PUT", "PATCH"], except_routes: under("/v1", NOTION_WRITES) },
  { methods: ["PATCH"], paths: under("/v1", "pages blocks"), except_parameters: words(NOTION_EDITS) },
];

const JIRA_READS = `
  issue issueLink issueLinkType issuetype search jql attachment project component version field filter label priority
  resolution status statuscategory user users myself mypermissions serverInfo`;

/** Jira also searches and fetches in bulk by POST. */
const JIRA_POSTS = `
  issue issue/bulk issue/*/comment issue/*/transitions issue/*/worklog issue/*/attachments issue/*/watchers
  issue/*/remotelink issueLink
  search search/jql search/approximate-count jql/parse issue/bulkfetch changelog/bulkfetch comment/list`;

export const JIRA_RULES: AskRule[] = [
  { methods: ["GET"], except_paths: [...under("/rest/api/*", JIRA_READS), "/rest/agile"] },
  { methods: ["POST"], except_routes: [...under("/rest/api/*", JIRA_POSTS), "/rest/agile/*/sprint/*/issue"] },
];
