// Reading a repository passes, and so does working on its issues and pull requests.

import type { AskRule } from "../../wire/entries.ts";
import { under, words } from "./lists.ts";

const REPO = "/repos/*/*";
/** GitHub names a repository so in the links to further pages. */
const REPO_BY_ID = "/repositories/*";

const READS = `
  actions/artifacts actions/caches actions/jobs actions/runs actions/workflows activity assignees attestations branches
  check-runs check-suites code-scanning codeowners collaborators comments commits community compare contents
  contributors dependabot/alerts dependency-graph deployments events forks git issues labels languages license
  milestones notifications pulls readme releases rules rulesets security-advisories stargazers stats status statuses
  subscribers tags tarball teams topics traffic zipball`;

/** Alerts quote the secrets that they found, a hook's URL may be one, and the rest give out or accept credentials. */
const CREDENTIALS = "secret-scanning hooks keys actions/runners actions/secrets actions/variables";

const POSTS = `
  issues issues/*/assignees issues/*/comments issues/*/labels issues/*/reactions issues/*/sub_issues
  issues/*/dependencies/blocked_by issues/comments/*/reactions
  pulls pulls/*/comments pulls/*/comments/*/replies pulls/*/requested_reviewers pulls/*/reviews pulls/*/reviews/*/events
  pulls/comments/*/reactions commits/*/comments comments/*/reactions`;

const EDITS = `
  issues/* issues/*/labels issues/*/sub_issues/priority issues/comments/* pulls/* pulls/*/reviews/* pulls/comments/*
  comments/* notifications`;

/** These take something off an issue or a pull request, and delete nothing. */
const REMOVALS = "issues/*/assignees issues/*/labels/%* pulls/*/requested_reviewers";

const MUTATIONS = `
  createIssue updateIssue updateIssueIssueType closeIssue reopenIssue addSubIssue removeSubIssue addBlockedBy
  removeBlockedBy
  createPullRequest updatePullRequest closePullRequest reopenPullRequest markPullRequestReadyForReview
  convertPullRequestToDraft requestReviews requestReviewsByLogin
  addLabelsToLabelable removeLabelsFromLabelable addAssigneesToAssignable removeAssigneesFromAssignable
  replaceActorsForAssignable
  addComment updateIssueComment addReaction removeReaction addPullRequestReview submitPullRequestReview
  addPullRequestReviewThread addPullRequestReviewThreadReply updatePullRequestReviewComment resolveReviewThread
  unresolveReviewThread`;

export const GITHUB_RULES: AskRule[] = [
  { methods: ["DELETE"], except_routes: under(REPO, REMOVALS) },
  { methods: ["POST"], except_routes: ["/graphql", ...under(REPO, POSTS)] },
  {
    methods: ["PUT", "PATCH"],
    except_routes: [...under("", "notifications notifications/threads/*"), ...under(REPO, EDITS)],
  },
  { paths: ["/graphql"], graphql: "mutation", except_mutations: words(MUTATIONS) },
  { methods: ["GET"], paths: [`${REPO}/*`], except_paths: under(REPO, READS) },
  { methods: ["GET"], paths: [`${REPO_BY_ID}/*`], except_paths: under(REPO_BY_ID, READS) },
  // These have a rule of their own, so that allowing one of the others for an hour does not cover them.
  { paths: [REPO, REPO_BY_ID, "/orgs/*"].flatMap((owner) => under(owner, CREDENTIALS)) },
];
