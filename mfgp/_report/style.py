"""Define the page's style sheet, for screens of any width and for print."""

from mfgp._base.markup import Html

STYLE = Html("""
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2329; background: #fff; max-width: 58rem; margin: 0 auto;
       padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.8rem; line-height: 1.2; margin: 0 0 .5rem }
h2 { font-size: 1.4rem; margin: 2rem 0 .3rem; padding-top: 1rem; border-top: 2px solid #d9dee3; break-after: avoid }
h3 { font-size: 1.1rem; margin: 1.6rem 0 .3rem; break-after: avoid }
h4 { margin: 1.2rem 0 .2rem; break-after: avoid }
p, figure { margin: .3rem 0 }
figure, .verdict, .panel { break-inside: avoid }
img { display: block; width: 100%; margin-top: .5rem }
dl { display: grid; grid-template-columns: 17.5rem 1fr; gap: .5rem 1rem; margin: .5rem 0 }
dt { font-weight: 600 }
dd { margin: 0 }
.verdict, .answer, .panel { background: #f3f6f9; padding: .7rem 1rem; margin: .8rem 0; border-radius: 6px }
.verdict { border-left: 6px solid #6b7680 }
.verdict h3 { margin: 0 }
.good { border-color: #00875f }
.rough { border-color: #e69f00 }
.unreliable { border-color: #c43c00; background: #fdf0ea }
figcaption, .caption, footer { color: #4d5861; font-size: .92rem }
.warning, .note { border-left: 4px solid #d55e00; background: #fdf4ec; padding: .4rem .8rem; margin: .5rem 0 }
.panel { display: grid; grid-template-columns: minmax(0, 1fr) minmax(0, 1fr); gap: .5rem 2.5rem }
.control, fieldset label, .result > p:first-child { display: flex; flex-wrap: wrap; justify-content: space-between;
                                                    align-items: baseline; gap: 0 1rem; margin: .4rem 0 }
fieldset { min-width: 0; border: 0; margin: 0; padding: 0 }
legend { padding: 0; font-weight: 600 }
input, select, button { box-sizing: border-box; max-width: 100%; min-height: 1.8rem; margin: 0; font: inherit }
input[type=number] { width: 8.5rem }
input[type=range] { width: 100%; accent-color: #0072b2 }
output { font-variant-numeric: tabular-nums }
.answer:empty { display: none }
.scrolls { overflow-x: auto }
.bar { display: inline-block; height: .7rem; margin-right: .4rem; background: #0072b2; print-color-adjust: exact }
.mean { font-size: 1.4rem; font-weight: 600 }
.track { position: relative; height: .6rem; background: #dde3e9; border-radius: 3px; print-color-adjust: exact }
.range, .mark { position: absolute; top: 0; bottom: 0; background: #7db8da }
.mark { width: 3px; margin: -3px -1px; background: #00517f }
table { border-collapse: collapse; margin: .6rem 0; font-size: .92rem; font-variant-numeric: tabular-nums;
        overflow-wrap: normal }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e6eaee }
pre { white-space: pre-wrap; font-size: .82rem }
summary { cursor: pointer }
nav a { margin-right: 1rem; display: inline-block }
footer { margin-top: 2rem }
@media screen and (max-width: 42rem) {
  dl, .panel { display: block }
  dd { margin-bottom: .6rem }
  table { font-size: .82rem; overflow-wrap: anywhere }
  th, td { padding-right: .5rem }
}
@media print {
  nav, button, input[type=range] { display: none }
  body { font-size: 11pt }
  dl { grid-template-columns: 13rem 1fr }
  table { font-size: 9pt; overflow-wrap: anywhere }
  details::details-content { content-visibility: visible }
}
""")
