//! Turns statements and declarations into steps.

use tree_sitter::Node;

use super::builder::Label;
use super::context::Lowering;
use super::is_zero;
use crate::code::{At, Step};
use crate::source::outline::{Base, Declared};
use crate::source::syntax::Syntax;

impl<'a> Lowering<'a> {
    /// Gives the statement's value, which a block within an expression passes on.
    pub fn statement(&mut self, node: Node<'a>) -> At {
        let visible = self.frame.variables.len();
        let value = self.try_statement(node);
        if !node.is("declaration labeled_statement case_statement") {
            self.frame.variables.truncate(visible);
        }
        value.unwrap_or_else(|| self.unknown(node))
    }

    fn try_statement(&mut self, node: Node<'a>) -> Option<At> {
        match node.kind() {
            _ if node.has_error() => return None,
            "compound_statement" | "expression_statement" | "else_clause" | "init_statement" => {
                let values = node.parts().into_iter().map(|it| self.statement(it));
                return values.reduce(|_, last| last).or(Some(self.code.number(0)));
            }
            "declaration" => self.declaration(node)?,
            "if_statement" => {
                let condition = self.value(node.field("condition")?);
                let (then, otherwise) = (node.field("consequence")?, node.field("alternative"));
                let otherwise =
                    |it: &mut Self| otherwise.map_or(condition, |node| it.statement(node));
                self.choose(condition, |it| it.statement(then), otherwise);
            }
            "while_statement" | "for_statement" | "do_statement" => self.repeat(node)?,
            "switch_statement" => self.switch(node)?,
            "return_statement" => {
                if let Some(value) = node.parts().pop() {
                    let value = self.value(value);
                    self.code.store(self.frame.result, value);
                }
                self.code.jump(self.frame.on_return);
            }
            "break_statement" => self.code.jump(self.frame.on_break?),
            "continue_statement" => self.code.jump(self.frame.on_continue?),
            "goto_statement" => {
                let label = self.named_label(node)?;
                self.code.jump(label);
            }
            "labeled_statement" => {
                let label = self.named_label(node)?;
                self.code.here(label);
                self.statement(node.parts().pop()?);
            }
            "type_definition" | "static_assert_declaration" => {}
            "using_declaration" if self.text(node).contains("namespace std") => {}
            _ => return Some(self.value(node)),
        }
        Some(self.code.number(0))
    }

    /// `condition ? then : otherwise`.
    pub fn choose(
        &mut self,
        condition: At,
        then: impl FnOnce(&mut Self) -> At,
        otherwise: impl FnOnce(&mut Self) -> At,
    ) -> At {
        let result = self.code.add(Step::Local);
        let (second, end) = (self.code.label(), self.code.label());
        self.code.jump_unless(condition, second);
        let first = then(self);
        self.code.store(result, first);
        self.code.jump(end);
        self.code.here(second);
        let value = otherwise(self);
        self.code.store(result, value);
        self.code.here(end);
        let common = self.code.scalar(first).max(self.code.scalar(value));
        let result = self.code.load(result);
        self.code.typed(result, common.map(Declared::of))
    }

    fn named_label(&mut self, node: Node) -> Option<Label> {
        let (name, new) = (self.text(node.field("label")?), self.code.label());
        Some(*self.frame.labels.entry(name).or_insert(new))
    }

    fn repeat(&mut self, node: Node<'a>) -> Option<()> {
        let [test, body, next, end] = [(); 4].map(|()| self.code.label());
        if let Some(start) = node.field("initializer") {
            self.statement(start);
        } else if node.is("do_statement") {
            self.code.jump(body);
        }
        self.code.here(test);
        if let Some(condition) = node.field("condition") {
            let condition = self.value(condition);
            self.code.jump_unless(condition, end);
        }
        self.code.here(body);
        let outer = (self.frame.on_break, self.frame.on_continue);
        (self.frame.on_break, self.frame.on_continue) = (Some(end), Some(next));
        self.statement(node.field("body")?);
        (self.frame.on_break, self.frame.on_continue) = outer;
        self.code.here(next);
        if let Some(update) = node.field("update") {
            self.value(update);
        }
        self.code.jump(test);
        self.code.here(end);
        Some(())
    }

    fn switch(&mut self, node: Node<'a>) -> Option<()> {
        let (subject, end) = (self.value(node.field("condition")?), self.code.label());
        let cases = node.field("body")?.parts().into_iter();
        let cases: Vec<_> = cases.map(|it| (it, self.code.label())).collect();
        let mut default = end;
        for &(case, label) in &cases {
            case.is("case_statement").then_some(())?;
            match case.field("value").map(|it| self.value(it)) {
                Some(value) => {
                    let differs = self.code.binary("!=", subject, value);
                    self.code.jump_unless(differs, label);
                }
                None => default = label,
            }
        }
        self.code.jump(default);
        let outer = self.frame.on_break.replace(end);
        for (case, label) in cases {
            self.code.here(label);
            for part in case.parts() {
                self.statement(part);
            }
        }
        self.frame.on_break = outer;
        self.code.here(end);
        Some(())
    }

    fn declaration(&mut self, node: Node<'a>) -> Option<()> {
        let outline = self.outline;
        // The only attribute left in the text is `cleanup`, which calls a function.
        (!self.text(node).contains("__attribute__")).then_some(())?;
        let per_thread = outline.says(node, "__thread thread_local");
        for declared in outline.declared(node) {
            let is_object =
                declared.depth == usize::from(declared.is_array) && !declared.is_reference;
            let is_class = matches!(declared.base, Base::Other | Base::Struct(_));
            if outline.text.cxx && is_object && is_class {
                self.work("uses", node.field("type")?);
            }
            if outline.says(node, "extern") || declared.parameters.is_some() {
                let name = outline.name(&declared);
                self.frame
                    .variables
                    .retain(|it| outline.name(&it.0) != name);
            } else if (per_thread || outline.says(node, "static")) && !outline.says(node, "const") {
                // It could tell objects apart by their number, and a trial makes only two.
                (!(self.is_setup() && declared.is_integer())).then_some(())?;
                let name = format!("{} {}", outline.text.place(node), outline.name(&declared));
                self.static_variable(declared, name, per_thread);
            } else {
                let cell = self.code.place(Step::Local, Some(declared));
                self.frame.variables.push((declared, cell));
                self.initialise(declared, cell);
            }
        }
        Some(())
    }

    fn static_variable(&mut self, declared: Declared<'a>, name: String, per_thread: bool) {
        let flag = Step::Static(format!("{name} is set"), per_thread);
        let flag = self.code.add(flag);
        let cell = Step::Static(name, per_thread);
        let cell = self.code.place(cell, Some(declared));
        self.frame.variables.push((declared, cell));
        let one = self.code.number(1);
        let (was_set, _) = self.code.update("|", flag, one);
        let set = |it: &mut Self| it.initialise(declared, cell).unwrap_or(one);
        self.choose(was_set, |_| one, set);
    }

    fn initialise(&mut self, declared: Declared<'a>, cell: At) -> Option<At> {
        let mut node = declared.value?;
        if let ([only], true) = (&node.parts()[..], node.is("argument_list initializer_list")) {
            node = if declared.is_integer() { *only } else { node };
        }
        if declared.is_array && !is_zero(self.outline, node) {
            return Some(self.unknown(node));
        }
        let value = self.passed(node, declared.is_reference);
        if declared.base == Base::Plain && declared.scalar.is_none() {
            // With `auto`, it has the type of its value.
            let pointer = self.code.held_at(value).map(Declared::address);
            let own = pointer.or(self.code.scalar(value).map(Declared::of));
            self.code.typed(cell, own.map(Declared::address));
        }
        Some(self.code.store(cell, value))
    }
}
