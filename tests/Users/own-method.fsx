// A method of one's own on four workers: cancelled, resumed and reported.
#r "nuget: Zbo.FSharp"
#r "nuget: Zbo.Reports"

open System.IO
open System.Threading
open Zbo
open Zbo.Core

let costs =
    Costs.exact (fun x y -> (x[0] - 1.0) ** 2.0 + (y[0] - 3.0) ** 2.0) (fun x y -> (y[0] - x[0]) ** 2.0)
let model = Model.create costs (Problem.from [| 0.0 |] [| 0.0 |])
let settings = Penalty.defaults |> Penalty.outerStep 0.05

/// Algorithm 3, with its direction cut to a length of 1.
let clipped problem =
    let clip found = {
        found with
            Direction = Vec.scale (1.0 / max 1.0 (Vec.norm found.Direction)) found.Direction
    }
    let pass key k x followers =
        Penalty.pass settings problem key k x followers |> Ask.map (Option.map clip)
    DoubleLoop.create ("clipped", []) settings.Loops (Penalty.start problem) pass problem

let cancellation = new CancellationTokenSource()

let options =
    SolveOptions(
        Method = Runner.Method("clipped", clipped),
        MaxEvaluations = 150_000L,
        Workers = 4,
        Checkpoint = "run.zbo",
        OnProgress =
            fun now ->
                if now.Iteration = 20 then
                    cancellation.Cancel()
    )

let first = Runner.Solve(model, options, cancellation.Token)
let second = Runner.Solve(model, options)
Reports.Report.Save(second, "clipped.html")
printfn $"{second}"

let isRight =
    first.StopReason = StopReason.Cancelled
    && second.ResumedEvaluations = first.Evaluations
    && abs (second.X[0] - 2.0) < 0.05
    && File.ReadAllText("clipped.html").Contains "clipped"

exit (if isRight then 0 else 1)
