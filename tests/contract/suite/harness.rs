//! Running the cases, and failing one that hangs or blocks its executor.

use std::future::poll_fn;
use std::pin::Pin;
use std::process::ExitCode;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use libtest_mimic::{Arguments, Completion, Failed, Trial};

use super::{Need, Rig, TOPICS};

/// Long enough to tell a blocked thread from a slow machine. The kernel's own waits take 30 s.
const BLOCKED: Duration = Duration::from_secs(10);
const HUNG: Duration = Duration::from_secs(90);

type Steps<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

pub struct Case {
    pub topic: &'static str,
    pub name: &'static str,
    pub needs: &'static [Need],
    pub threaded: bool,
    pub run: fn(&dyn Rig) -> Steps<'_>,
}

/// Runs `trials` one at a time, since they share devices and count the process's threads.
pub fn run(mut arguments: Arguments, trials: Vec<Trial>) -> ExitCode {
    arguments.test_threads = Some(1);
    libtest_mimic::run(&arguments, trials).exit_code()
}

/// Every case on `rig`, named `rig::topic::case`. One that needs what the rig lacks is skipped.
pub fn trials(rig: Arc<dyn Rig>) -> impl Iterator<Item = Trial> {
    TOPICS.iter().copied().flatten().map(move |case| {
        let (rig, topic) = (rig.clone(), case.topic.rsplit("::").next().unwrap());
        let name = format!("{}::{topic}::{}", rig.name(), case.name);
        let lack = case.needs.iter().find_map(|&need| rig.lacks(need));
        let lack = rig.absent().or(lack).map(str::to_owned);
        trial(name, lack.as_deref(), move || run_case(&*rig, case))
    })
}

/// A test that fails if it hangs, or is listed as skipped if the rig has a `lack`.
pub fn trial(name: String, lack: Option<&str>, test: impl FnOnce() + Send + 'static) -> Trial {
    let skipped = lack.map(|reason| Completion::ignored_with(format!("skipped: {reason}")));
    Trial::ignorable_test(name, move || skipped.map_or_else(|| watched(test), Ok))
}

/// Runs `test` on a thread of its own, which is left behind if it hangs.
fn watched(test: impl FnOnce() + Send + 'static) -> Result<Completion, Failed> {
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        test();
        done.send(())
    });
    match finished.recv_timeout(HUNG) {
        Ok(()) => Ok(Completion::Completed),
        Err(mpsc::RecvTimeoutError::Timeout) => Err("it hung".into()),
        Err(mpsc::RecvTimeoutError::Disconnected) => Err("it panicked, as shown above".into()),
    }
}

fn run_case(rig: &dyn Rig, case: &Case) {
    let runtime = match case.threaded {
        true => tokio::runtime::Builder::new_multi_thread()
            .worker_threads(4)
            .enable_all()
            .build()
            .unwrap(),
        false => rig.runtime(),
    };
    let mut steps = (case.run)(rig);
    runtime.block_on(poll_fn(|cx| promptly("a poll", || steps.as_mut().poll(cx))));
    promptly("the runtime's shutdown", || drop(runtime));
}

pub fn promptly<T>(what: &str, call: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = call();
    assert!(started.elapsed() < BLOCKED, "{what} blocked for {:?}", started.elapsed());
    result
}
