//! The trials of `hw-tests/run net`.

use std::path::PathBuf;
use std::sync::Arc;

use libtest_mimic::Trial;
use stopbit::net::Protocol;

use super::ser2net::{self, Mode};
use super::trial::trial;
use super::{pyserial, servers, terminals};
use crate::contract;

pub fn trials(python: PathBuf) -> Vec<Trial> {
    let mut trials = Vec::new();
    for mode in [Mode::Rfc2217, Mode::Raw] {
        trials.extend(contract::trials(Arc::new(mode)));
        let name = format!("{}::ten_megabytes_cross_each_way_at_once", mode.name());
        trials.push(trial(name, move || ser2net::ten_megabytes_cross_each_way_at_once(mode)));
    }
    let (for_controls, for_server) = (python.clone(), python.clone());
    trials.extend([
        trial(
            "ser2net-rfc2217::a_late_reader_gets_a_dropped_ports_output",
            ser2net::a_late_reader_gets_a_dropped_ports_output,
        ),
        trial("ser2net-rfc2217::its_habits_on_a_pty_are_survived", ser2net::habits_on_a_pty),
        trial("ser2net-tcp::it_is_named_as_not_speaking_rfc_2217", ser2net::the_wrong_scheme),
        trial("pyserial::data_crosses_a_pty_through_the_gateway", || pyserial::data(python)),
        trial("pyserial::it_controls_a_simulated_line", || pyserial::controls(for_controls)),
        trial(
            "ser2net-rfc2217::it_carries_everything_and_keeps_its_flow_control",
            ser2net::lagging,
        ),
        trial("ser2net-rfc2217::another_clients_speed_is_heeded", ser2net::two_clients),
        trial("ser2net-rfc2217::a_refused_open_is_undone", ser2net::a_refused_open_is_undone),
        trial("ser2net-rfc2217::a_drain_after_500_exchanges_ends", ser2net::many_exchanges),
        trial("ser2net-telnet::it_carries_everything", ser2net::as_a_telnet_server),
        trial("sredird::it_carries_everything", servers::sredird),
        trial("qemu::its_console_is_reached_by_telnet", servers::qemu),
        trial("gensiot::it_carries_everything", servers::gensiot),
        trial("pyserial::its_server_carries_everything", || servers::pyserial(for_server)),
        trial("telnet::it_carries_everything", terminals::telnet_carries_everything),
        trial(
            "telnet::it_hides_a_password_and_sends_a_break",
            terminals::telnet_hides_a_password_and_sends_a_break,
        ),
        trial(
            "telnet::it_shows_output_after_each_ctrl_c",
            terminals::telnet_shows_output_after_each_ctrl_c,
        ),
        trial(
            "microcom::it_carries_everything_and_sends_a_break",
            terminals::microcom_carries_everything_and_sends_a_break,
        ),
        trial("kermit::it_is_a_telnet_console", || {
            terminals::kermit_is_a_console(Protocol::Telnet)
        }),
        trial("kermit::it_is_an_rfc_2217_console", || {
            terminals::kermit_is_a_console(Protocol::Rfc2217)
        }),
    ]);
    trials
}
