// Keeping the catalogue and the list of customers passes, and so does making a checkout page. Any other write may move
// money.

import type { AskRule } from "../../wire/entries.ts";
import { under, words } from "./lists.ts";

const POSTS = `
  customers customers/* customers/*/tax_ids products products/* products/*/features prices prices/*
  checkout/sessions checkout/sessions/* checkout/sessions/*/expire invoices/create_preview`;

/** These say who a customer is. Others say how it pays: a new `source` retries an invoice, and `balance` is credit. */
const CUSTOMER_PARAMETERS = `
  name business_name individual_name description email phone address shipping preferred_locales metadata
  tax_id_data type value test_clock expand`;

export const STRIPE_RULES: AskRule[] = [
  { methods: ["POST"], except_routes: under("/v1", POSTS) },
  { methods: ["POST"], paths: ["/v1/customers"], except_parameters: words(CUSTOMER_PARAMETERS) },
];
