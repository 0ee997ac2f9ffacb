// Running a model passes, and so does keeping the files, stores and batches that go with it. The routes that make
// keys, such as OpenAI's /realtime and Gemini's /auth_tokens, are outside the presets' paths, and on no list here.

import type { AskRule } from "../../wire/entries.ts";
import { under } from "./lists.ts";

function onlyPosts(routes: string[]): AskRule[] {
  return [{ methods: ["POST"], except_routes: routes }];
}

export const OPENAI_RULES = onlyPosts(
  under(
    "",
    `chat/completions chat/completions/* completions embeddings moderations responses responses/* responses/*/cancel
    conversations conversations/* conversations/*/items
    images/generations images/edits images/variations audio/speech audio/transcriptions audio/translations
    videos videos/edits videos/extensions videos/characters videos/*/remix
    files uploads uploads/*/parts uploads/*/complete uploads/*/cancel batches batches/*/cancel
    containers containers/*/files
    vector_stores vector_stores/* vector_stores/*/search vector_stores/*/files vector_stores/*/files/*
    vector_stores/*/file_batches vector_stores/*/file_batches/*/cancel
    assistants assistants/* threads threads/* threads/*/messages threads/*/messages/* threads/*/runs threads/*/runs/*
    threads/*/runs/*/cancel threads/*/runs/*/submit_tool_outputs`,
  ),
);

export const ANTHROPIC_RULES = onlyPosts(
  under("/v1", "messages messages/count_tokens messages/batches messages/batches/*/cancel files"),
);

export const GEMINI_RULES: AskRule[] = [
  {
    methods: ["POST", "PATCH"],
    except_routes: [
      ...under(
        "/v1*",
        `models/*:generateContent models/*:streamGenerateContent models/*:countTokens models/*:embedContent
        models/*:batchEmbedContents models/*:asyncBatchEmbedContent models/*:batchGenerateContent models/*:predict
        models/*:predictLongRunning interactions interactions/*/cancel batches/*:cancel cachedContents cachedContents/*
        files fileSearchStores fileSearchStores/*:importFile`,
      ),
      ...under("/upload/v1beta", "files fileSearchStores/*:uploadToFileSearchStore"),
    ],
  },
];

export const OPENROUTER_RULES = onlyPosts(under("", "chat/completions completions responses embeddings"));

export const DEEPSEEK_RULES = onlyPosts(["/chat/completions"]);

export const GROQ_RULES = onlyPosts(
  under(
    "/openai/v1",
    `chat/completions responses embeddings audio/speech audio/transcriptions audio/translations files batches
    batches/*/cancel`,
  ),
);
