// Reading a project's code and pipelines passes, and so does working on its issues and merge requests.

import type { AskRule } from "../../wire/entries.ts";
import { under, words } from "./lists.ts";

/** GitLab takes a project or a group by its number, or by its path as one segment: `acme%2Fsite`. */
const PROJECT = "/projects/%*";
const GROUP = "/groups/%*";

const PROJECT_READS = `
  issues issues_statistics merge_requests repository jobs labels milestones iterations boards members users releases
  events languages search templates wikis protected_branches`;
const GROUP_READS = "projects subgroups issues merge_requests epics labels milestones iterations members search";

/** A pipeline's variables are left out, and so is a group itself, which comes with its runners' token. */
const SINGLE_READS = [
  ...under("", "user users users/* projects groups namespaces issues merge_requests todos events search version"),
  "/metadata",
  PROJECT,
  ...under(PROJECT, "pipelines pipelines/* pipelines/*/jobs pipelines/*/bridges pipelines/*/test_report"),
];

const POSTS = `
  issues issues/*/notes issues/*/discussions issues/*/discussions/*/notes issues/*/links issues/*/award_emoji
  merge_requests merge_requests/*/notes merge_requests/*/discussions merge_requests/*/discussions/*/notes
  merge_requests/*/award_emoji`;

const EDITS = "issues/* issues/*/notes/* merge_requests/* merge_requests/*/notes/* merge_requests/*/discussions/*";

/** None of these merges, sets auto-merge, or changes who must approve. */
const MERGE_REQUEST_PARAMETERS = `
  title description source_branch target_branch target_project_id labels add_labels remove_labels milestone_id
  assignee_id assignee_ids reviewer_ids remove_source_branch squash allow_collaboration state_event
  body internal position commit_id resolved name`;

const CREDENTIALS = "variables triggers runners hooks access_tokens deploy_tokens deploy_keys secure_files";

export const GITLAB_RULES: AskRule[] = [
  { methods: ["POST"], except_routes: under(PROJECT, POSTS) },
  { methods: ["PUT"], except_routes: under(PROJECT, EDITS) },
  {
    methods: ["POST", "PUT"],
    paths: ["/projects/*/merge_requests"],
    except_parameters: words(MERGE_REQUEST_PARAMETERS),
  },
  // GitLab runs the quick actions in a description or a comment, such as /merge, /approve and /move.
  { methods: ["POST", "PUT"], paths: under("/projects/*", "issues merge_requests"), slash_command: true },
  {
    methods: ["GET"],
    except_paths: [...under(PROJECT, PROJECT_READS), ...under(GROUP, GROUP_READS)],
    except_routes: SINGLE_READS,
  },
  // These have a rule of their own, so that allowing one of the others for an hour does not cover them.
  {
    paths: [
      ...under("", "personal_access_tokens runners user/keys user/runners user/personal_access_tokens"),
      ...under("/projects/*", CREDENTIALS),
      ...under("/groups/*", "variables runners hooks access_tokens deploy_tokens service_accounts"),
    ],
  },
];
