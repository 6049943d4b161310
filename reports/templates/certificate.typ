// A test report with the contents of ISO/IEC 17025, clause 7.8. Everything from data.json is a
// string, which Typst shows as it is and never reads as markup.
#let d = json("data.json")
#let (ink, soft, rule, wash) = ("#16324f", "#555f6b", "#c3cad3", "#eef1f5").map(rgb)
#let (green, red, amber) = ("#14663f", "#b3261e", "#8f5400").map(rgb)
#let stated(value) = if value == "" { text(fill: soft)[Not stated] } else { value }
#let small = text.with(size: 8pt, fill: soft)
#let mono = text.with(font: "DejaVu Sans Mono", size: 7pt)
#let verdict(word) = {
  let fill = (pass: green, fail: red, info: soft).at(word, default: amber)
  text(fill: fill, weight: "bold", size: if word.len() > 10 { 0.85em } else { 1em }, if word == "info" [–] else { upper(word.first()) + word.slice(1) })
}
#let title = if d.replaces != "" [Amended test report] else [Test report]

#set document(title: "Test report " + d.number, author: if d.lab.name == "" { () } else { d.lab.name })
#for (name, _) in d.records {
  pdf.attach(name, relationship: "source", mime-type: "application/json", description: "A run record")
}
#pdf.attach("report.json", relationship: "data", mime-type: "application/json", description: "What this report is about")
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10pt, lang: "en", region: "gb", ligatures: false)
#set par(spacing: 0.9em)
// Hashes and identities have no spaces, and must still wrap inside a cell.
#show regex("[!-~]{36,}"): it => it.text.clusters().map(box).join()
#set page(
  paper: "a4",
  margin: (x: 18mm, top: 22mm, bottom: 22mm),
  header: context if here().page() > 1 {
    grid(columns: (1fr, auto), gutter: 1em, small(d.lab.name), small[#title #d.number])
    v(-3pt)
    line(length: 100%, stroke: 0.4pt + rule)
  },
  footer: context {
    line(length: 100%, stroke: 0.4pt + rule)
    v(-3pt)
    let marks = (if d.simulated [SIMULATED], if d.signer == "" [UNSIGNED]).filter(x => x != none)
    grid(
      columns: (1fr, auto, auto),
      gutter: 1.5em,
      small[Not to be reproduced, except in full, without the laboratory's approval.],
      small(fill: amber, weight: "bold", marks.join(" · ")),
      small[Page #counter(page).display("1 of 1", both: true)],
    )
  },
  foreground: if d.simulated {
    rotate(-50deg, text(size: 92pt, weight: "bold", tracking: 6pt, fill: rgb(179, 38, 30, 22))[SIMULATED])
  },
)
#set heading(numbering: "1.1")
#show heading: set text(fill: ink)
#show heading.where(level: 1): set text(size: 13pt)
#show heading.where(level: 2): set text(size: 11pt)
#show heading: set block(above: 1.5em, below: 0.8em)
#set table(inset: (x: 4pt, y: 3.2pt), stroke: (_, _) => (bottom: 0.3pt + rule))
#set table.cell(breakable: false)
#show table: set text(size: 8.5pt)
#show table: set par(leading: 0.45em)
#let head(..names) = table.header(..names.pos().map(name => table.cell(
  fill: ink,
  text(fill: white, weight: "bold", name),
)))
#let band(columns, body) = table.header(level: 2, table.cell(colspan: columns, fill: wash, body))
#let caption(name) = text(size: 8pt, fill: ink, weight: "bold", tracking: 0.6pt, upper(name))
#let party(who) = [#strong(stated(who.name)) \ #(who.address, who.contact).filter(x => x != "").join("\n")]
#let quantity(row) = [#row.title #box(small(row.conditions)) #if row.requirements != "" { small(fill: ink, "(" + row.requirements + ")") }]

// The first page holds all that a customer needs.
#grid(
  columns: (1fr, auto),
  gutter: 1em,
  align: (left + horizon, right + horizon),
  [
    #text(size: 24pt, weight: "bold", fill: ink, title)
    #if d.verdict == "fail" and not d.simulated [\ #text(size: 14pt, fill: red)[Report of non-conformity]]
    #if d.verdict == "pass_with_waivers" [\ #text(size: 14pt, fill: amber)[With waived failures]]
  ],
  if d.logo { box(width: 60mm, height: 18mm, align(right, image("logo", height: 100%, fit: "contain", alt: "Logo"))) },
)
#line(length: 100%, stroke: 1.2pt + ink)
#grid(
  columns: (1fr, 1fr, auto),
  column-gutter: 1.5em,
  row-gutter: 1.6em,
  [#caption[Report number] \ *#d.number*],
  [#caption[Date of test] \ #d.dates],
  [#caption[Date of issue] \ #d.issued],
  [#caption[Laboratory] \ #party(d.lab)],
  grid.cell(colspan: 2)[#caption[Customer] \ #party(d.customer)],
)
#if d.gaps != () {
  block(width: 100%, inset: 8pt, stroke: 0.6pt + red, text(size: 9pt)[
    #text(fill: red)[*This report falls short of #d.clause.*]
    #list(..d.gaps)
  ])
}
#if d.replaces != "" {
  block(width: 100%, inset: 8pt, stroke: 0.6pt + amber)[
    *This report replaces report #d.replaces.* \ Amendment: #d.reason
    #if d.earlier != "" [\ #d.earlier]
  ]
}
#let items = [
  #v(0.6em)
  #block(sticky: true, below: 0.6em, caption[Items tested])
  #table(
    columns: (1fr, auto, auto, auto),
    align: (left, left, right, left),
    head[Item][Method][Tests passed][Result],
    ..d.suites.map(s => (stated(s.item), s.name, [#s.passed of #s.tests.len()], verdict(s.verdict))).flatten(),
  )
]
// A long list of items must not push the statement off the first page.
#let many = d.suites.len() > 8
#if not many { items }
#v(1em)
#let tone = if d.simulated or d.verdict == "pass_with_waivers" { amber } else if d.verdict == "pass" { green } else { red }
#block(width: 100%, inset: 11pt, fill: tone.lighten(93%), stroke: (left: 3pt + tone), breakable: false)[
  #caption[Statement of conformity] \
  #text(size: 15pt, weight: "bold", fill: tone, d.statement.title)

  #d.statement.text
]
#v(1em)
#grid(
  columns: (1fr, 1fr),
  gutter: 1.5em,
  [#caption[Authorised by] \ #strong(stated(d.authoriser.name)) \ #d.authoriser.function],
  [
    #caption[Signature] \
    #if d.signer == "" [
      #text(fill: amber)[*Unsigned.*] This file has no digital signature.
    ] else [
      Digitally signed (PAdES) by #strong(d.signer)#if d.stamped [, with a timestamp]. The signature is in the PDF file; a printed copy has none.
    ]
  ],
)
#if many { items }
#block(above: 2em, breakable: false)[
  #caption[Contents]
  #v(0.3em)
  #outline(title: none, depth: 1)
]
#v(1fr)
#small[
  The results relate only to the items tested, as received. This report claims no accreditation.
  #if d.several [The full record of each run is attached to this file.] else [The full run record is attached to this file as run.json.]
]
#pagebreak()

= Conditions and methods
#table(columns: (auto, 1fr, auto, 1fr), ..d.facts.map(((name, fact)) => (text(fill: soft, name), fact)).flatten())
#if d.several { table(columns: (auto, 1fr), head[Sample][Its run], ..d.runs.flatten()) }

Each method is a test suite, run automatically by cellrig. Each test is described beside its results.
#table(
  columns: (auto, 1fr),
  head[Method][Based on],
  ..d.suites.map(s => (s.name, if s.paper == "" { "The suite's own limits" } else { s.paper })).dedup().flatten(),
)

= Uncertainty and decision rule
_U_ is the expanded uncertainty: the combined standard uncertainty, evaluated as in the GUM (JCGM 100), times
a coverage factor _k_ = 2, for a coverage of about 95 %. It is given to two significant digits, and each result
to the same decimal place; decisions use the unrounded values. Counts and yes-or-no results have no uncertainty.

#d.rules.join(parbreak())

The test uncertainty ratio (TUR) is half the span of two limits, or the size of a lone limit, over _U_.

= Equipment
#table(
  columns: (1.3fr, 1.15fr, 1.4fr, auto, auto),
  head[Role][Model][Identity][Certificate][Due],
  ..d.equipment.flatten(),
)

= Deviations, waivers and tests not done
#if d.deviations == () [None. Every planned test was done as its method describes.] else { list(..d.deviations) }

#if d.requirements != () [
  = Requirements
  #table(
    columns: (1fr, 1.3fr, auto, auto, 18mm),
    align: (left, left, right, right, left),
    head[Requirement and test][Quantity][Result][Limits][Verdict],
    ..for r in d.requirements {
      (
        table.header(
          level: 2,
          table.cell(colspan: 4, fill: wash, align: left)[#strong(r.id) #small(r.sample)],
          table.cell(fill: wash, verdict(r.verdict)),
        ),
      )
      for (test, name, value, limits, word) in r.evidence { (small(test), name, value, limits, verdict(word)) }
      if r.gaps != "" { (table.cell(colspan: 5, align: left, small(r.gaps)),) }
    },
  )
]

= Results
#block(sticky: true, small[
  A letter marks a limit that is from the method's paper (P), derived from it (D) or assumed (A); † marks one that
  the unit file changed. ! marks a TUR below #d.least_tur:1. A result with no limits is for information.
])
#for s in d.suites [
  == #s.heading
  #block(sticky: true, small(s.item))
  #table(
    columns: (1fr, 20mm, 18.5mm, 35mm, 9.5mm, 16mm),
    align: (left, right, right, right, right, left),
    head[Quantity][Result][± _U_][Limits][TUR][Decision],
    ..for t in s.tests {
      (
        table.header(
          level: 2,
          table.cell(colspan: 5, fill: wash, align: left)[
            #strong(t.title) #box(small(t.name)) #if t.virtual_only { text(fill: amber)[*Virtual only*] }
            #if t.remarks != "" [\ #small(t.remarks)]
          ],
          table.cell(fill: wash, verdict(t.verdict)),
        ),
      )
      if t.rows == () { (table.cell(colspan: 6, align: left, small[Nothing was measured.]),) }
      for r in t.rows {
        let mark = if r.changed { text(fill: amber)[*†*] } else if r.basis != "" { small(size: 6.5pt, upper(r.basis.first())) }
        (
          quantity(r),
          r.value,
          r.uncertainty,
          if r.limits != "" [#r.limits#box(width: 8pt, mark)],
          if r.low_tur { text(fill: amber)[*! #r.tur*] } else { r.tur },
          verdict(r.verdict),
        )
      }
    },
  )
  #let traces = s.tests.map(t => t.traces).flatten().map(file => d.traces.at(file))
  #grid(
    columns: (1fr, 1fr),
    gutter: 4mm,
    ..traces.filter(t => "rows" not in t).map(t => image(t.file, width: 100%, alt: t.title)),
  )
  #let tables = traces.filter(t => "rows" in t)
  #let small-enough = tables.all(t => t.rows.first().len() <= 4 and t.rows.len() <= 50)
  #grid(columns: (1fr,) * if small-enough { 2 } else { 1 }, gutter: 5mm, ..tables.map(t => block(breakable: not small-enough, {
    block(sticky: true, below: 5pt, strong(t.title))
    set table(columns: (1.3fr,) + (1fr,) * (t.rows.first().len() - 1), align: right, inset: (y: 1.6pt))
    table(head(..t.rows.first()), ..t.rows.slice(1).flatten())
  })))
]

#let cited(s) = s.tests.map(t => t.rows).flatten().filter(r => r.reference != "")
#if d.suites.any(s => cited(s) != ()) [
  = Comparison with the papers
  #block(sticky: true, small[Figures that are themselves percentages differ by percentage points (pt).])
  #if d.simulated {
    block(sticky: true, small[
      The virtual bench was set to each _input_, so meeting it proves only the measuring chain. A _prediction_
      emerges from the model.
    ])
  }
  #table(
    columns: (1fr, auto, auto, auto, auto, auto),
    align: (left, right, right, right, right, left),
    head([Quantity], [Paper], [Result], [± _U_], [Difference], if d.simulated [Kind]),
    ..for s in d.suites.filter(s => cited(s) != ()) {
      (band(6, align(left)[#strong(s.heading) #small(s.paper)]),)
      for r in cited(s) { (quantity(r), r.reference, r.value, r.uncertainty, r.difference, if d.simulated { r.kind }) }
    },
  )
]

#if d.suites.any(s => s.budgets != ()) [
  = Uncertainty budgets
  #block(sticky: true, small[The main terms for the least certain result of each quantity. The attached record has every budget.])
  #table(
    columns: (1fr, 1.5fr, auto),
    align: (left, left, right),
    head[Quantity][Standard uncertainties, largest first][± _U_],
    ..for s in d.suites.filter(s => s.budgets != ()) { (band(3, align(left, strong(s.heading))), ..s.budgets.flatten()) },
  )
]

#block(breakable: d.several)[
  = Record and software
  #table(
    columns: (auto, 1fr),
    head[Item][Version or SHA-256],
    ..d.records.map(((name, hash)) => ([#name, attached], mono(hash))).flatten(),
    ..d.versions.map(((name, value)) => (name, mono(value))).flatten(),
    [cellrig, for this report], mono(d.version),
  )
  #align(center, small[End of report #d.number])
]
