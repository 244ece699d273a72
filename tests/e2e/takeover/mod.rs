//! Taking over from actrix: the import, and the routes that actrix's clients and scripts call.

mod contents;
mod failures;
mod probes;
mod reissue;
mod repeating;
mod sdks;
mod steps;
mod tool;
