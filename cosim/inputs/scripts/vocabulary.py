"""The engine's commands and options, in its own order, and those of them that are left out.

Whatever is neither here nor read by ``commands.py`` or ``settings.py`` is refused.
"""

from cosim.inputs.scripts.tokens import Vocabulary


def _words(text: str) -> list[str]:
    return text.split()


COMMANDS = Vocabulary(
    _words("""
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close // redirect help quit
    ? next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit voltages currents powers
    seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads formedit totals capacity classes
    userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords makebuslist makeposseq reduce
    interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi
    doscmd estimate reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions _showcontrolqueue
    _solvedirect _solvepflow addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage
    obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep
    nodelist connect disconnect remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor wait solveall abort
    clone
    """)
)
OUTPUT_COMMANDS = frozenset(
    _words("""
    save show plot dump help ? panel about get export fileedit voltages currents powers seqvoltages seqcurrents
    seqpowers losses phaselosses cktlosses formedit totals classes userclasses zsc zsc10 zscrefresh ysc puvoltages
    varvalues varnames interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves
    visualize closedi _showcontrolqueue addbusmarker uuids cvrtloadshapes nodediff pstcalc clearbusmarkers relcalc
    nodelist calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads exportvviolations zsc012
    allpceatbus allpdeatbus totalpowers giscoords comhelp sample variable
    """)
)
SOLVER_COMMANDS = frozenset(
    _words("""
    next init updatestorage cleanup finishtimestep wait abort quit _initsnap _solvenocontrol _solvedirect _solvepflow
    """)
)

OPTIONS = Vocabulary(
    _words("""
    type element hour sec year frequency stepsize mode random number time class object circuit editor tolerance
    maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve %growth genkw
    genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs voltagebases algorithm
    trapezoidal autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel
    pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption
    demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport voltexceptionreport
    cfactors showexport numallociterations defaultbasefrequency markswitches switchmarkercode daisysize marktransformers
    transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors markregulators markpvsystems
    markstorage capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize
    storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers reclosermarkercode
    reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize processtime totaltime steptime
    sampleenergymeters miniterations dssvisualizationtool keepload zmag seasonrating seasonsignal linetypes
    eventlogdefault longlinecorrection showreports numcpus numcores numactors activeactor cpu actorprogress parallel
    concatenatereports numanodes
    """)
)
OUTPUT_OPTIONS = frozenset(
    _words("""
    editor tracecontrol demandinterval diverbose casename nodewidth log recorder overloadreport voltexceptionreport
    showexport daisysize querylog registryupdate sampleenergymeters dssvisualizationtool eventlogdefault showreports
    concatenatereports
    """)
    + [name for name in OPTIONS.names if "mark" in name]
)
# Of time series, of the solver, and of studies other than a power flow.
SOLVER_OPTIONS = frozenset(
    _words("""
    hour sec stepsize random number time h tolerance maxiterations miniterations maxcontroliter algorithm %mean %stddev
    ldcurve %growth genkw genpf capkvar addtype zonelock ueweight lossweight ueregs lossregs trapezoidal autobuslist
    defaultdaily defaultyearly pricecurve harmonics keeplist reduceoption keepload zmag loadshapeclass neglectloady
    processtime totaltime steptime seasonrating seasonsignal linetypes numcpus numcores numactors activeactor cpu
    actorprogress parallel numanodes
    """)
)
