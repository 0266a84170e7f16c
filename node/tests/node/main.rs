//! A real node on loopback, driven as clients, scripts and browsers drive it.

mod client;
mod limits;
mod manual;
mod moves;
mod production;
mod rig;
mod slow_link;
mod votes;
mod web;
