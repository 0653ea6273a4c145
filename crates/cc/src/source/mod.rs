//! Examines one preprocessed file for the book's code, and marks that code so that it can give way.

mod body;
mod cancels;
mod fields;
mod flow;
pub mod header;
mod lower;
mod member;
mod outline;
mod sightings;
mod syntax;
mod text;
mod types;
mod unit;
mod variables;
mod what_if;

pub use fields::Probes;
pub use outline::Outline;
pub use text::Text;
pub use unit::Unit;
