//! What a bridge does, against real servers. One file for each topic.

mod attributes;
mod bad_input;
mod broadcast;
mod cluster;
mod consume;
mod dead_letters;
mod deletion;
mod full_stream;
mod node;
mod operators;
mod outage;
mod processes;
mod publish;
mod python;
mod setup;
mod shutdown;
mod status;
mod tls;
