/// The checks that the methods around Auto add to a result's list.
module Unit.CheckListTests

open Expecto
open Zbo
open Unit.Statements

let private bowl =
    copying (fun x y -> square (x[0] - 1.0) + square (y[0] - 3.0) + square (y[1] - 4.0)) [ 5.0; 1.0 ]

let private finding (name: string) (result: BilevelResult) =
    (result.Checks |> Seq.filter (fun one -> one.Name = name) |> Seq.exactlyOne).Finding

let private solved way budget = (solveAs way 1 budget bowl).Result

let private worstCase (budget: int64) =
    let cost = objective (fun x y _ -> square (x[0] - y[0]))
    let box = FeasibleSet.Box([| -1.0 |], [| 2.0 |])
    Bilevel.Solve(
        BilevelProblem(cost, cost, [| 1.7 |], [| 0.0 |], XSet = box, YSet = box, IsWorstCase = true),
        SolveOptions(Seed = 1, MaxEvaluations = budget)
    )

let tests =
    testList "check list" [
        test "a run searches the follower's box, or says that its answer is local" {
            let unbounded = solve (simple ())
            Expect.equal
                ([ solved Plain 40_000; solved Globally 40_000; unbounded ] |> List.map (finding "follower-box"))
                [ CheckFinding.Passed; CheckFinding.Passed; CheckFinding.Skipped ]
                "the findings"
            mentions "The follower's answer is local" (string unbounded)
        }
        for name, solve in
            [ "restarts", solved Globally; "unit-moves", solved Integer; "worst-case", int64 >> worstCase ] do
            test $"{name} passes in a run that converges, and is skipped in one that is cut short" {
                let whole = solve 40_000
                Expect.equal whole.StopReason StopReason.Converged $"{whole}"
                let short = solve (int whole.Evaluations / 2)
                Expect.equal
                    (finding name whole, finding name short, short.StopReason)
                    (CheckFinding.Passed, CheckFinding.Skipped, StopReason.EvaluationLimit)
                    $"{short}"
            }
        test "a run whose rivals have moved has not converged" {
            let cost x y =
                square (Array.head x - 1.0) + square (Array.head y)
            let problem = Core.Problem.from [| 0.0 |] [| 0.0 |]
            let context = Core.Auto.context Core.Auto.defaults Core.Layout.plain problem (Core.Key.ofSeed 1)
            let run =
                Core.LocalRun.start context (problem.StartX, problem.StartY)
                |> Core.Ask.bind (Option.get >> Core.LocalRun.advance context (fun _ -> false) 1e4)
                |> Core.Ask.run (Core.Costs.exact cost (fun x y -> square (y[0] - x[0])))
            let said (own: Core.LocalRun) =
                let report = (Core.LocalRun.report own).Value
                report.Reason, report.Assessed.Checks |> List.filter _.Finding.IsRefuted |> List.map _.Check
            Expect.equal
                (said run, said { run with IsStale = true })
                ((Core.Stop.Converged, []), (Core.Stop.Stalled, [ "rivals" ]))
                "the reasons, and the checks that refute"
        }
    ]
