//! An assembler's constant expressions, and the commas between its operands.

/// Gives the address of a label, or of `.`.
pub type Labels<'a> = &'a dyn Fn(&str) -> Option<u64>;

/// The binary operators, from the loosest to the tightest, as the GNU assembler ranks them.
const LEVELS: [&[&str]; 6] = [
    &["||"],
    &["&&"],
    &["==", "!=", "<=", ">=", "<", ">"],
    &["+", "-"],
    &["|", "^", "&"],
    &["*", "/", "<<", ">>"],
];

pub fn evaluate(text: &str, labels: Labels) -> Result<i64, String> {
    let mut parser = Parser { rest: text, labels };
    let value = parser.level(0)?;
    match parser.rest.trim() {
        "" => Ok(value),
        rest => Err(format!("`{rest}` is left over from an expression")),
    }
}

/// Splits at the commas that are outside all brackets.
pub fn operands(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_separator = |character| {
        depth += i32::from("([{".contains(character)) - i32::from(")]}".contains(character));
        character == ',' && depth == 0
    };
    text.split(is_separator).map(str::trim).filter(|operand| !operand.is_empty()).collect()
}

pub fn is_in_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_.$".contains(character)
}

struct Parser<'a> {
    rest: &'a str,
    labels: Labels<'a>,
}

impl Parser<'_> {
    fn level(&mut self, level: usize) -> Result<i64, String> {
        let Some(operators) = LEVELS.get(level) else { return self.atom() };
        let mut left = self.level(level + 1)?;
        while let Some(operator) = self.next_operator().filter(|next| operators.contains(next)) {
            self.take(operator);
            left = apply(operator, left, self.level(level + 1)?)?;
        }
        Ok(left)
    }

    fn next_operator(&self) -> Option<&'static str> {
        let all = LEVELS.into_iter().flatten().copied();
        all.filter(|next| self.rest.trim_start().starts_with(next)).max_by_key(|next| next.len())
    }

    fn take(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn atom(&mut self) -> Result<i64, String> {
        if self.take("(") {
            let value = self.level(0)?;
            return if self.take(")") { Ok(value) } else { Err("a `)` is missing".into()) };
        }
        for sign in ["-", "+", "~", "!"] {
            if self.take(sign) {
                let value = self.atom()?;
                return Ok(match sign {
                    "-" => value.wrapping_neg(),
                    "~" => !value,
                    "!" => i64::from(value == 0),
                    _ => value,
                });
            }
        }
        let rest = self.rest.trim_start();
        let word;
        (word, self.rest) =
            rest.split_at(rest.find(|each| !is_in_name(each)).unwrap_or(rest.len()));
        let value = number(word).or_else(|| (self.labels)(word));
        value.map(|value| value as i64).ok_or_else(|| format!("`{word}` is no number or label"))
    }
}

/// A disassembler writes hexadecimal with a final `h`.
fn number(word: &str) -> Option<u64> {
    if !word.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    match word.strip_prefix("0x").or(word.strip_suffix('h')) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => u64::from_str_radix(word, if word.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

fn apply(operator: &str, a: i64, b: i64) -> Result<i64, String> {
    // A comparison that holds is all ones.
    let holds = |truth: bool| -i64::from(truth);
    Ok(match operator {
        "||" => i64::from(a != 0 || b != 0),
        "&&" => i64::from(a != 0 && b != 0),
        "==" => holds(a == b),
        "!=" => holds(a != b),
        "<=" => holds(a <= b),
        ">=" => holds(a >= b),
        "<" => holds(a < b),
        ">" => holds(a > b),
        "+" => a.wrapping_add(b),
        "-" => a.wrapping_sub(b),
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b).ok_or("a division by zero")?,
        "<<" => a.unbounded_shl(b as u32),
        _ => (a as u64).unbounded_shr(b as u32) as i64,
    })
}
