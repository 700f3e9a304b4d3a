(**
# Trying a new step rule

This adds momentum to the paper's penalty method. It compares the result with the paper's two methods and with Auto, and then measures its rate.
*)
(*** condition: prepare ***)
#I "../tests/Unit/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "FsCheck.dll"
#r "Zbo.Core.dll"
#r "Zbo.Api.dll"
#r "Zbo.FSharp.dll"
#r "Zbo.Problems.dll"
#r "Zbo.Reports.dll"
#r "Zbo.Comparisons.dll"
#r "Zbo.Verification.dll"
(*** condition: ipynb ***)
#if IPYNB
#r "nuget: Zbo.FSharp"
#r "nuget: Zbo.Comparisons"
#r "nuget: Zbo.Verification"

// From here on, a cell whose value is a result, a history or a comparison shows it as tables and plots.
for shown in Zbo.Reports.Notebook.Types do
    let write (value: obj) (writer: System.IO.TextWriter) =
        writer.Write(Zbo.Reports.Notebook.ToHtml value)
    Formatter.Register(shown, write, "text/html")
#endif // IPYNB

open System.IO
open Zbo
open Zbo.Comparisons
open Zbo.Core
open Zbo.Problems
open Zbo.Verification

(**
## The step rule

A pass estimates the hypergradient at x. This one calls the penalty method's own pass, and steps along a running mean of the estimates.
`Penalty.variant` measures the problem, and hands the pass its settings with every parameter chosen.
*)

let pass (settings: PenaltySettings) (problem: Problem) : Passing<Followers * float[]> =
    fun key k x (followers, velocity) ->
        let smoothed (found: Pass<Followers>) =
            let next = Vec.between velocity found.Direction 0.5
            {
                Carried = found.Carried, next
                Follower = found.Follower
                Value = found.Value
                Direction = next
            }
        Penalty.pass settings problem key k x followers |> Ask.map (Option.map smoothed)

let atRest (problem: Problem) : Followers * float[] =
    Penalty.start problem, Vec.zeros problem.StartX.Length

let momentum: Problem -> Key -> Method<LoopState<Followers * float[]>> =
    Penalty.variant "momentum" Penalty.defaults atRest pass

(**
## The comparison

Each method runs on six small problems, from three seeds.
*)

let methods: BilevelMethod list = [
    Runner.Method("momentum", momentum)
    PenaltyMethod()
    HessianMethod()
    AutoMethod()
]

let comparison: Comparison =
    Comparison.Run(
        [ for method in methods -> Contender.Of method ],
        Suites.Small(),
        ComparisonOptions(Seeds = [| 1; 2; 3 |], MaxEvaluations = 20_000L)
    )

File.WriteAllText("comparison.csv", comparison.ToCsv())
File.WriteAllText("gaps.svg", comparison.GapPlot().ToSvg())
File.WriteAllText("profile.svg", comparison.DataProfile().ToSvg())

(*** condition: prepare ***)
printfn $"{comparison}"
(*** condition: ipynb ***)
#if IPYNB
comparison
#endif // IPYNB

(**
## Its rate

This claims that under noise the gap falls at least as the evaluations to the power −0.3. Each generated case prints the exponent that it measured.
*)

match Verify.rate (0.3, 64_000L) momentum |> Claim.failure 1 3 with
| None -> printfn "The rate holds."
| Some account -> failwith account
