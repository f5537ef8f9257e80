//! A USB device in user space: FunctionFS, on one of dummy_hcd's controllers.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::PathBuf;

use nix::libc::O_NONBLOCK;
use nix::mount::{MntFlags, MsFlags, mount, umount2};

/// `vm/init` makes this many controllers, and g_serial has the first.
const CONTROLLERS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Identity {
    pub vendor: u16,
    pub product: u16,
    pub release: u16,
    /// The size of a bulk packet.
    pub packet: u8,
    /// Whether there is an interrupt endpoint.
    pub notifies: bool,
}

impl Identity {
    /// One vendor-specific interface at full speed, in the form of `linux/usb/functionfs.h`.
    fn descriptors(self) -> Vec<u8> {
        const MAGIC_V2: u32 = 3;
        const FULL_SPEED_AND_ALL_REQUESTS: u32 = 1 | 64;
        let mut endpoints =
            vec![[7, 5, 0x81, 2, self.packet, 0, 0], [7, 5, 0x02, 2, self.packet, 0, 0]];
        endpoints.extend(self.notifies.then_some([7, 5, 0x83, 3, 10, 0, 1]));
        let count = endpoints.len() as u8;
        let body = [&[9, 4, 0, 0, count, 0xff, 0, 0, 0], endpoints.as_flattened()].concat();
        let head =
            [MAGIC_V2, 16 + body.len() as u32, FULL_SPEED_AND_ALL_REQUESTS, u32::from(count) + 1];
        [head.map(u32::to_le_bytes).as_flattened(), &body].concat()
    }
}

/// A control request's setup packet.
#[derive(Debug)]
pub struct Request {
    pub reads: bool,
    pub code: u8,
    pub value: u16,
    pub index: u16,
    pub length: usize,
}

/// The control endpoint.
#[derive(Debug)]
pub struct Control(File);

impl Control {
    /// Waits for a request, or for the device to be pulled out.
    pub fn next(&self) -> Option<Request> {
        const UNBIND: u8 = 1;
        const SETUP: u8 = 4;
        loop {
            let mut event = [0; 12];
            let read = (&self.0).read(&mut event);
            let word = |at: usize| u16::from_le_bytes([event[at], event[at + 1]]);
            match (read, event[8]) {
                (Ok(12), UNBIND) => return None,
                (Ok(12), SETUP) => {
                    let (reads, code, length) = (event[0] & 0x80 != 0, event[1], word(6).into());
                    return Some(Request { reads, code, value: word(2), index: word(4), length });
                }
                // An error says that the host has given up the last request.
                _ => {}
            }
        }
    }

    /// Takes a request's data, which also tells the host that it is done.
    pub fn accept(&self, request: &Request) -> io::Result<Vec<u8>> {
        let mut data = vec![0; request.length];
        let count = (&self.0).read(&mut data)?;
        if count == data.len() { Ok(data) } else { Err(ErrorKind::UnexpectedEof.into()) }
    }

    pub fn answer(&self, data: &[u8]) {
        let _ = (&self.0).write(data);
    }

    /// FunctionFS stalls a request when it is answered in the wrong direction.
    pub fn refuse(&self, request: &Request) {
        let _ = if request.reads { (&self.0).read(&mut []) } else { (&self.0).write(&[]) };
    }
}

/// A transfer on any but `control` waits for the host, and fails while the device is not configured.
#[derive(Debug)]
pub struct Endpoints {
    pub control: Control,
    pub bulk_in: File,
    pub bulk_out: File,
    pub interrupt: Option<File>,
}

/// A gadget's entries in configfs, and its mount. Drop it after its endpoints.
#[derive(Debug)]
pub struct Gadget {
    pub controller: usize,
    folder: PathBuf,
    mount: PathBuf,
}

impl Gadget {
    pub fn new(identity: Identity, serial: &str) -> io::Result<(Self, Endpoints)> {
        let folder = |number| PathBuf::from(format!("/sys/kernel/config/usb_gadget/{number}"));
        let controller = (1..CONTROLLERS).find(|&number| fs::create_dir(folder(number)).is_ok());
        let controller = controller.ok_or(io::Error::other("no USB controller is free"))?;
        let (folder, at) = (folder(controller), PathBuf::from(format!("/tmp/ffs{controller}")));
        let gadget = Self { controller, folder, mount: at };

        let [strings, configuration, function] = gadget.parts();
        for part in [&strings, &configuration, &function, &gadget.mount] {
            fs::create_dir_all(part)?;
        }
        symlink(function, configuration.join("function"))?;
        fs::write(strings.join("serialnumber"), serial)?;
        gadget.set("idVendor", identity.vendor)?;
        gadget.set("idProduct", identity.product)?;
        gadget.set("bcdDevice", identity.release)?;
        gadget.set("max_speed", "full-speed")?;
        let name = controller.to_string();
        mount(Some(&*name), &gadget.mount, Some("functionfs"), MsFlags::empty(), None::<&str>)?;

        let open = |name, flags| {
            File::options().read(true).write(true).custom_flags(flags).open(gadget.mount.join(name))
        };
        let mut control = open("ep0", 0)?;
        control.write_all(&identity.descriptors())?;
        let no_strings = [2, 16, 0, 0].map(u32::to_le_bytes);
        control.write_all(no_strings.as_flattened())?;
        let endpoints = Endpoints {
            control: Control(control),
            bulk_in: open("ep1", O_NONBLOCK)?,
            bulk_out: open("ep2", O_NONBLOCK)?,
            interrupt: identity.notifies.then(|| open("ep3", O_NONBLOCK)).transpose()?,
        };
        Ok((gadget, endpoints))
    }

    pub fn connect(&self) -> io::Result<()> {
        self.set("UDC", format!("dummy_udc.{}", self.controller))
    }

    pub fn disconnect(&self) -> io::Result<()> {
        self.set("UDC", "\n")
    }

    fn set(&self, attribute: &str, value: impl ToString) -> io::Result<()> {
        fs::write(self.folder.join(attribute), value.to_string())
    }

    fn parts(&self) -> [PathBuf; 3] {
        let function = format!("functions/ffs.{}", self.controller);
        ["strings/0x409", "configs/only.1", &function].map(|part| self.folder.join(part))
    }
}

impl Drop for Gadget {
    /// What cannot be removed keeps its controller, and the next gadget takes another.
    fn drop(&mut self) {
        let _ = umount2(&self.mount, MntFlags::MNT_DETACH);
        let _ = fs::remove_file(self.parts()[1].join("function"));
        for folder in self.parts().iter().chain([&self.folder]) {
            let _ = fs::remove_dir(folder);
        }
    }
}
