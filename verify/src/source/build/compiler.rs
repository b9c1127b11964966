//! Runs the user's compiler.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

/// Before the user's flags, which may overrule them. Without optimisation, no access is dropped.
const DEFAULTS: [&str; 4] = ["-O0", "-DMCACHE_MODEL=1", "-pthread", "-fno-builtin"];
/// After the user's flags.
const NEEDED: &str = "-w -g -gdwarf-4 -gno-split-dwarf -gz=none -fPIC -fno-lto -fno-common \
    -fno-sanitize=all -fsanitize=thread -fno-stack-protector -U_FORTIFY_SOURCE \
    -ffunction-sections -fdata-sections";
/// Gives locals a value that is the same in every run, and that a read can be known by.
const FILL_LOCALS: &str = "-ftrivial-auto-var-init=pattern";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Language {
    C,
    Cpp,
}

impl Language {
    pub fn of(file: &Path) -> Result<Self, String> {
        let shown = file.display();
        let found = fs::metadata(file).map_err(|error| format!("cannot read {shown}: {error}"))?;
        if !found.is_file() {
            return Err(format!("{shown} is not a file"));
        }
        File::open(file).map_err(|error| format!("cannot read {shown}: {error}"))?;
        match file.extension().and_then(|extension| extension.to_str()) {
            Some("c") => Ok(Self::C),
            Some("cc" | "cpp" | "cxx" | "c++" | "C") => Ok(Self::Cpp),
            _ => Err(format!("{shown} is neither C (.c) nor C++ (.cc, .cpp or .cxx)")),
        }
    }

    fn variable(self) -> &'static str {
        if self == Self::C { "CC" } else { "CXX" }
    }
}

#[derive(Clone)]
pub struct Compiler {
    language: Language,
    command: Vec<String>,
    is_clang: bool,
    version: u32,
}

/// The shim, being compiled beside the user's files.
pub struct Shim {
    child: Option<Child>,
    object: PathBuf,
}

impl Compiler {
    pub fn find(language: Language) -> Result<Self, String> {
        let chosen = env::var(language.variable()).ok().and_then(|text| shlex::split(&text));
        let usual = || vec![if language == Language::C { "cc" } else { "c++" }.to_owned()];
        let command = chosen.filter(|words| !words.is_empty()).unwrap_or_else(usual);
        let compiler = Self { language, command, is_clang: false, version: 0 };
        let macros =
            compiler.run(compiler.command().args(["-dM", "-E", "-x", "c", "/dev/null"]))?;
        let number = |name: &str| {
            macros.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u32>().ok())
        };
        match (number("#define __clang_major__ "), number("#define __GNUC__ ")) {
            (Some(version @ 11..), _) => Ok(Self { is_clang: true, version, ..compiler }),
            (None, Some(version @ 11..)) => Ok(Self { version, ..compiler }),
            _ => Err(format!(
                "{} is neither GCC nor Clang of version 11 or later: set {} to one",
                compiler.command[0],
                language.variable()
            )),
        }
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).stdin(Stdio::null());
        command
    }

    fn absent(&self, error: &std::io::Error) -> String {
        let (name, variable) = (&self.command[0], self.language.variable());
        format!("cannot run the compiler {name}: {error}. Set {variable} to GCC or Clang")
    }

    fn run(&self, command: &mut Command) -> Result<String, String> {
        judge(&self.command[0], &command.output().map_err(|error| self.absent(&error))?)
    }

    pub fn start_shim(&self, source: &Path, folder: &Path) -> Result<Shim, String> {
        let (mut command, object) = (self.command(), folder.join("shim.o"));
        command.args("-x c -std=gnu11 -c -O1 -w -fPIC -ffreestanding -fno-builtin".split(' '));
        command.args(["-fno-stack-protector", "-fexceptions"]);
        command.arg(format!("-DSYS_MEMBARRIER={}", libc::SYS_membarrier));
        command.arg(format!("-DSYS_FUTEX={}", libc::SYS_futex));
        command.arg(format!("-DSYS_GETTID={}", libc::SYS_gettid));
        command.arg(source).arg("-o").arg(&object).stdout(Stdio::null()).stderr(Stdio::piped());
        Ok(Shim { child: Some(command.spawn().map_err(|error| self.absent(&error))?), object })
    }

    pub fn expanded_extension(&self) -> &'static str {
        if self.language == Language::C { "i" } else { "ii" }
    }

    /// With the `stage` `-E`, expands a file. With `-S`, gives assembly with a call before each access.
    pub fn translate(
        &self,
        stage: &str,
        file: &Path,
        flags: &[String],
        include: &Path,
        output: &Path,
    ) -> Result<String, String> {
        let is_cpp = self.language == Language::Cpp;
        let mut command = self.command();
        command.args(DEFAULTS).arg(if is_cpp { "-std=gnu++17" } else { "-std=gnu11" });
        command.args((self.is_clang || self.version >= 12).then_some(FILL_LOCALS));
        command.args(cfg!(target_arch = "x86_64").then_some("-mcx16"));
        // One set of flags serves files of both languages.
        let fits = |flag: &&String| !flag.starts_with("-std=") || flag.contains("++") == is_cpp;
        command.args(flags.iter().filter(fits)).args(NEEDED.split_whitespace());
        command.arg(stage).arg("-idirafter").arg(include);
        if self.is_clang {
            command.args(["-mllvm", "-tsan-distinguish-volatile", "-include"]);
            command.arg(include.join("mcache_model_weak.h"));
        } else {
            command.arg("--param=tsan-distinguish-volatile=1");
        }
        let is_like_a_flag = file.as_os_str().as_encoded_bytes().starts_with(b"-");
        command.arg(if is_like_a_flag { Path::new(".").join(file) } else { file.to_owned() });
        self.run(command.arg("-o").arg(output))?;
        let text =
            fs::read(output).map_err(|error| format!("the compiler gave no code: {error}"))?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    pub fn assemble(&self, assembly: &Path) -> Result<PathBuf, String> {
        let object = assembly.with_extension("o");
        self.run(self.command().args(["-c", "-w"]).arg(assembly).arg("-o").arg(&object))?;
        Ok(object)
    }

    pub fn link(&self, objects: &[PathBuf], exports: &Path, library: &Path) -> Result<(), String> {
        let mut command = self.command();
        command.args(["-shared", "-Wl,-z,now,-z,norelro,-Bsymbolic,--gc-sections"]);
        command.args(["-Xlinker", "--version-script", "-Xlinker"]).arg(exports);
        // Inside the library, its calls of malloc and pthread_ reach the shim too.
        command.args((self.language == Language::Cpp).then_some("-static-libstdc++"));
        self.run(command.args(objects).args(["-lm", "-o"]).arg(library)).map(drop)
    }
}

fn judge(name: &str, output: &Output) -> Result<String, String> {
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(format!("{name} failed ({}):\n{}", output.status, complaint.trim_end()))
}

impl Shim {
    pub fn wait(mut self) -> Result<PathBuf, String> {
        let output = self.child.take().map(Child::wait_with_output).expect("it is taken only here");
        judge("compiling the hooks", &output.map_err(|error| error.to_string())?)?;
        Ok(self.object.clone())
    }
}

impl Drop for Shim {
    /// A compiler that is killed leaves its temporary files, and this one is soon done.
    fn drop(&mut self) {
        drop(self.child.take().map(Child::wait_with_output));
    }
}
