//! The serde form of `PortConfig`. Users keep it in files, so a key keeps its meaning for good.

use std::fmt::Debug;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::port_config::PortConfig;
use super::values::{SendingLevel, Time};
use crate::discovery::Selector;
use crate::value::stored::{Speed, Switch};
use crate::{Builder, DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};

/// Declares `Table`, in which every key but `device` may be missing and is then not written.
///
/// Each of the `switches` is a `bool` in the builder's options, and each of the `levels` an
/// `Option<bool>`. Both have a builder method of the same name.
macro_rules! table {
    (
        others { $($(#[$attribute:meta])* $other:ident: $type:ty,)* }
        switches { $($switch:ident)* }
        levels { $($level:ident)* }
    ) => {
        #[derive(Serialize, Deserialize)]
        #[serde(deny_unknown_fields, rename = "PortConfig")]
        struct Table {
            #[serde(alias = "port", alias = "path")]
            device: Selector,
            $($(#[$attribute])* #[serde(skip_serializing_if = "Option::is_none")] $other: Option<$type>,)*
            $(#[serde(skip_serializing_if = "Option::is_none")] $switch: Option<Switch>,)*
            $(#[serde(skip_serializing_if = "Option::is_none")] $level: Option<Switch>,)*
        }

        impl Table {
            /// Returns a table with the device, and the switches and levels that are not as usual.
            fn with_switches_of(PortConfig { device, options }: &PortConfig) -> Self {
                let (options, usual) = (&options.options, Builder::default().options);
                Self {
                    device: device.clone(),
                    $($other: None,)*
                    $($switch: (options.$switch != usual.$switch).then_some(Switch(options.$switch)),)*
                    $($level: options.$level.map(Switch),)*
                }
            }

            fn set_switches(&self, builder: &mut Builder) {
                $(if let Some(Switch(on)) = self.$switch { builder.$switch(on); })*
                $(if let Some(Switch(on)) = self.$level { builder.$level(on); })*
            }
        }
    };
}

table! {
    others {
        settings: Settings,
        // Other programs' files have these beside the port's name. They are read, but never written.
        #[serde(alias = "baud", alias = "baudrate", alias = "speed")]
        baud_rate: Speed,
        #[serde(alias = "databits", alias = "bytesize")]
        data_bits: DataBits,
        parity: Parity,
        #[serde(alias = "stopbits")]
        stop_bits: StopBits,
        #[serde(alias = "rtscts")]
        rts_cts: Switch,
        #[serde(alias = "xonxoff")]
        xon_xoff: XonXoff,
        on_error: OnError,
        on_break: OnBreak,

        rts_while_sending: SendingLevel,
        rs485: Switch,
        rs485_rts_on_send: Switch,
        rs485_delay_before_send: Time,
        rs485_delay_after_send: Time,
        close_grace: Time,
        // Without the feature `net` these two do nothing, and the open of a URL says what is missing.
        allow_network: Switch,
        network_timeout: Time,
    }
    switches {
        keep_settings verify exclusive flock_only ignore_locks discard_on_open restore_on_close
        eof_on_hang_up remove_echo trace_payloads
    }
    levels { dtr rts low_latency }
}

impl Table {
    fn of(config: &PortConfig) -> Self {
        let (options, usual) = (&config.options.options, Builder::default().options);
        let unusual = |time, usual| (time != usual).then_some(Time(time));
        let mut table = Self {
            settings: options.wanted().cloned(),
            rts_while_sending: options.rts_while_sending.map(SendingLevel),
            rs485: options.rs485.enabled.map(Switch),
            rs485_rts_on_send: options.rs485.rts_on_send.map(Switch),
            rs485_delay_before_send: options.rs485.delays.map(|(before, _)| Time(before)),
            rs485_delay_after_send: options.rs485.delays.map(|(_, after)| Time(after)),
            close_grace: unusual(options.close_grace, usual.close_grace),
            #[cfg(feature = "net")]
            allow_network: options.allow_network.then_some(Switch(true)),
            #[cfg(feature = "net")]
            network_timeout: unusual(options.network_timeout, usual.network_timeout),
            ..Self::with_switches_of(config)
        };
        // `rts_while_sending` sets the idle level of RTS by itself.
        table.rts.take_if(|&mut Switch(level)| options.rts_while_sending == Some(!level));
        table
    }

    /// Returns `settings` with the keys that stand for one of its fields, or `None` if none is given.
    fn settings(&self) -> Result<Option<Settings>, String> {
        let (usual, mut settings) = (Settings::default(), self.settings.clone());
        if let Some(Speed(rate)) = self.baud_rate {
            let given = settings.get_or_insert_with(|| Settings::new(rate)).baud_rate;
            check_agree("baud_rate", given, rate)?;
        }
        macro_rules! set {
            ($($field:ident = $value:expr),*) => {$(
                if let Some(value) = $value {
                    let field = &mut settings.get_or_insert_default().$field;
                    if *field != usual.$field {
                        check_agree(stringify!($field), *field, value)?;
                    }
                    *field = value;
                }
            )*};
        }
        set!(data_bits = self.data_bits, parity = self.parity, stop_bits = self.stop_bits);
        set!(rts_cts = self.rts_cts.as_ref().map(|switch| switch.0), xon_xoff = self.xon_xoff);
        set!(on_error = self.on_error, on_break = self.on_break);
        Ok(settings)
    }

    fn into_config(self) -> Result<PortConfig, String> {
        let mut builder = Builder::default();
        if let Some(SendingLevel(level)) = self.rts_while_sending {
            builder.rts_while_sending(level);
        }
        self.set_switches(&mut builder);
        if let Some(settings) = self.settings()? {
            if builder.options.keep_settings {
                return Err(
                    "keep_settings leaves the port as it is, so no settings can be given".into()
                );
            }
            builder.settings(settings);
        }
        let options = &mut builder.options;
        options.rs485.enabled = self.rs485.map(|Switch(on)| on);
        options.rs485.rts_on_send = self.rs485_rts_on_send.map(|Switch(level)| level);
        options.rs485.delays = match (self.rs485_delay_before_send, self.rs485_delay_after_send) {
            (None, None) => None,
            (before, after) => Some((before.unwrap_or_default().0, after.unwrap_or_default().0)),
        };
        options.close_grace = self.close_grace.map_or(options.close_grace, |Time(time)| time);
        #[cfg(feature = "net")]
        {
            options.allow_network = self.allow_network.is_some_and(|Switch(on)| on);
            options.network_timeout =
                self.network_timeout.map_or(options.network_timeout, |Time(time)| time);
        }
        Ok(PortConfig { device: self.device, options: builder })
    }
}

fn check_agree<T: PartialEq + Debug>(key: &str, in_settings: T, alone: T) -> Result<(), String> {
    match in_settings == alone {
        true => Ok(()),
        false => Err(format!("{key} is {alone:?}, but in settings it is {in_settings:?}")),
    }
}

impl Serialize for PortConfig {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Table::of(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PortConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Table::deserialize(deserializer)?.into_config().map_err(D::Error::custom)
    }
}
