//! One table in a configuration file that names a port and says how to open it.

mod port_config;
mod table;
mod values;

pub use self::port_config::PortConfig;
