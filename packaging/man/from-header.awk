# Turns mylib.h into section 3 of the manual, in the current folder.
#
# The header's opening comment becomes mylib(3). Each documented declaration goes on the page of
# the first type that it names, and each function's name becomes a link to that page.

# ---- Text ----

function escaped(text) {
    gsub(/\\/, "\\e", text)
    return text ~ /^[.']/ ? "\\&" text : text
}

# A line of a comment as roff: `code` is bold, a blank line starts a paragraph, a dash an item.
function prose(line,    parts, count, i, text) {
    sub(/^ \* */, "", line)
    if (line == "")
        return ".PP\n"
    if (sub(/^- /, "", line))
        text = ".IP \\(bu 2\n"
    count = split(escaped(line), parts, "`")
    for (i = 1; i <= count; i++) {
        if (i % 2 == 0)
            gsub(/-/, "\\-", parts[i])
        text = text (i % 2 == 0 ? "\\fB" parts[i] "\\fR" : parts[i])
    }
    return text "\n"
}

# A prototype as users write it, with one parameter a line if it is long.
function prototype(declaration,    indent) {
    gsub(/struct mylib_/, "mylib_", declaration)
    sub(/mylib_barrier_node \*/, "mylog_logbarrier_t ", declaration)
    if (length(declaration) > 72) {
        indent = sprintf("%" index(declaration, "(") "s", "")
        gsub(/, /, ",\n" indent, declaration)
    }
    return declaration "\n"
}

# ---- Gathering ----

function page_of(declaration,    type) {
    if (!match(declaration, /struct mylib_[a-z_]+|mylib_[a-z_]+_t[ ;]/))
        return "mylib"
    type = substr(declaration, RSTART, RLENGTH)
    gsub(/^struct |[ ;]$/, "", type)
    sub(/(_node)?(_t)?$/, "", type)
    return type
}

function add(declaration, comment,    page, name) {
    page = page_of(declaration)
    if (!(page in summary)) {
        pages[++page_count] = page
        # The first sentence about the first type.
        summary[page] = comment
        gsub(/\n|\\f[BR]/, " ", summary[page])
        sub(/[.:,] .*/, "", summary[page])
    }
    if (declaration ~ /^typedef/) {
        match(declaration, /[a-z_]+(\[[0-9]+\])?;$/)
        name = substr(declaration, RSTART, RLENGTH - 1)
        sub(/\[.*/, "", name)
    } else {
        match(declaration, /[a-z_0-9]+\(/)
        name = substr(declaration, RSTART, RLENGTH - 1) "()"
        synopsis[page] = synopsis[page] prototype(declaration)
        link(substr(declaration, RSTART, RLENGTH - 1), page)
    }
    description[page] = description[page] ".SS " name "\n" comment
}

function link(name, page) {
    if (name == page)
        return
    names[page] = names[page] ", " name
    links = links "ln -s " page ".3 " name ".3\n"
}

BEGIN { summary["mylib"] = "Fast locks and barriers" }

# The opening comment, after its lines about the licence and the generator.
!opened {
    if (/^ \*\//)
        opened = 1
    else if (description["mylib"] != "" || (begun && !/^ \*$/))
        description["mylib"] = description["mylib"] prose($0)
    begun = begun || /^ \*$/
    next
}

/^#define MYLIB_[A-Z]+_INITIALIZER/ {
    family = tolower($2)
    sub(/_initializer/, "", family)
    type = family == "mylib_logbarrier" ? "mylog_logbarrier_t" : family "_t"
    sub(/_log/, "_", family)
    initializers[family] = initializers[family] type " object = " $2 ";\n"
}

/^\/\*\*$/ { state = "comment"; comment = declaration = ""; next }
state == "comment" && /^ \*\/$/ { state = "declaration"; next }
state == "comment" { comment = comment prose($0) }
state == "declaration" {
    sub(/^MYLIB_API ?/, "")
    sub(/MYLIB_ALIGNED\([0-9]+\) /, "")
    is_member = declaration ~ /[{]/ && /^ /
    sub(/^ +/, " ")
    declaration = declaration $0
    if (/;$/ && !is_member) {
        add(declaration, comment)
        state = ""
    }
}

# ---- Writing ----

function write(page, see_also,    file) {
    file = page ".3"
    printf ".TH %s 3 \"\" \"mylib %s\"\n.nh\n.ad l\n", page, version >file
    printf ".SH NAME\n%s%s \\- %s\n", page, names[page], summary[page] >file
    printf ".SH SYNOPSIS\n.nf\n.B #include <mylib.h>\n" >file
    if (initializers[page] != "")
        printf ".PP\n%s", initializers[page] >file
    if (synopsis[page] != "")
        printf ".PP\n%s", synopsis[page] >file
    printf ".fi\n.SH DESCRIPTION\n%s.SH SEE ALSO\n%s", description[page], see_also >file
    close(file)
}

END {
    for (i = 1; i <= page_count; i++) {
        write(pages[i], ".BR mylib (3),\nfor the rules that apply throughout, and how to link.\n")
        contents = contents ".TP\n.BR " pages[i] " (3)\n" summary[pages[i]] "\n"
    }
    write("mylib", contents ".TP\n.BR mylib (1)\nThe command\n")
    exit system("set -e\n" links)
}
