/// A solver that says that the follower has no answer.
module Unit.RuledOutTests

open System.IO
open Expecto
open Zbo
open Unit.Contracts

let private lethal (isLethal: float[] -> bool) (psi: float[] -> float) (variables: Variable list) =
    let calls = ResizeArray<float[]>()
    let solver (x: NamedValues) =
        calls.Add(x.ToArray())
        if isLethal (x.ToArray()) then FollowerAnswer.Infeasible else [| psi (x.ToArray()) |]
    (declared variables).WithNamedSolver(NamedObjective(fun _ y _ -> y["demand"]), NamedSolver(fun x _ _ -> solver x)),
    calls

let private genes (start: float) = [ for i in 0..7 -> Variable.Integer($"g{i}", 0.0, 1.0).StartingAt start ]

/// Each knock-out gains, but the strain dies without gene 0, or without both of genes 1 and 2.
let private strain =
    lethal (fun x -> x[0] = 1.0 || x[1] + x[2] = 2.0) (Array.mapi (fun i out -> -out * float (i + 1)) >> Array.sum)

let tests =
    testList "ruled out" [
        test "it is no failure, is not asked again, and the search learns the region, also from a start inside it" {
            for start in [ 0.0; 1.0 ] do
                let problem, calls = strain (genes start)
                let result = Bilevel.Solve(problem, SolveOptions(MaxResponses = 60L))
                Expect.equal
                    (result.UpperValue, result.FailedEvaluations, result.Warnings.Count)
                    (-33.0, 0L, 0)
                    $"{result}"
                let dead = calls |> Seq.filter (fun x -> x[0] = 1.0 || x[1] + x[2] = 2.0) |> List.ofSeq
                Expect.equal (List.distinct dead) dead "a point that was ruled out was tried again"
                // Five in eight points at random would be lethal.
                Expect.isLessThan dead.Length (calls.Count / 2) "the region was not learnt"
        }

        test "real variables come to its edge, and no failure is spoken of" {
            let problem, _ =
                lethal (fun x -> x[0] + x[1] > 4.0) (Array.sumBy (fun at -> square (at - 3.0))) [
                    for name in [ "a"; "b" ] -> Variable.Real(name, 0.0, 5.0)
                ]
            let result = solve problem
            near 0.05 2.0 result.UpperValue
            Expect.equal result.FailedEvaluations 0L "failures"
            Expect.isFalse (Seq.contains "failures-nearby" result.WarningCodes) $"{result}"
        }

        test "where no x has an answer, the problem is infeasible" {
            let problem, _ = lethal (fun _ -> true) Array.sum (genes 0.0)
            for result in
                [
                    Bilevel.Solve(problem, SolveOptions(MaxResponses = 20L))
                    solve problem
                    Bilevel.Respond(problem, Array.create 8 1.0)
                ] do
                Expect.equal (result.StopReason, result.FailedEvaluations) (StopReason.Infeasible, 0L) $"{result}"
                mentions "no answer at any x" result.Advice
        }

        test "a checkpoint and a record keep it" {
            inFolder (fun folder ->
                let problem, calls = strain (genes 1.0)
                let record = Path.Combine(folder, "calls.csv")
                let options =
                    SolveOptions(MaxResponses = 30L, Checkpoint = Path.Combine(folder, "run.zbo"), Record = record)
                let first = Bilevel.Solve(problem, options)
                same first (Bilevel.Solve(problem, options))
                mentions ",infeasible," (File.ReadAllText record)
                let dead = calls |> Seq.filter (fun x -> x[0] = 1.0) |> Set
                calls.Clear()
                Bilevel.Solve(problem, SolveOptions(MaxResponses = 30L, Seed = 5, Reuse = record)) |> ignore
                Expect.isFalse (Seq.exists dead.Contains calls) "a point that was ruled out was tried again")
        }
    ]
