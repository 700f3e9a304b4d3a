/// Writing a method against the core.
module Unit.OwnMethodTests

open Expecto
open Zbo.Core

let costs = Costs.exact simpleUpper simpleLower

let problem = Problem.from [| 0.0 |] [| 0.0 |]

let settings =
    Penalty.defaults
    |> Penalty.outerStep 0.02
    |> Penalty.innerStep 0.05
    |> Penalty.innerIterations 10
    |> Penalty.batchSize 10
    |> Penalty.penalty 100.0
    |> Penalty.radii 1e-5 1e-5
/// Algorithm 3, stepping along a running sum of its directions.
let momentum (weight: float) (problem: Problem) =
    let pass key k x (followers, velocity) =
        Penalty.pass settings problem key k x followers
        |> Ask.map (
            Option.map (fun found ->
                let next = Vec.addScaled found.Direction weight velocity
                {
                    Carried = found.Carried, next
                    Follower = found.Follower
                    Value = found.Value
                    Direction = next
                })
        )
    DoubleLoop.create
        ("momentum", [ "Weight", weight ])
        settings.Loops
        (Penalty.start problem, Vec.zeros problem.StartX.Length)
        pass
        problem

let private key = Key.ofSeed 1

let private at (x: float) =
    Ask.points [| { Level = Upper; X = [| x |]; Y = [| 3.0 |]; Seed = 0 } |] |> Ask.map Array.head

let private wrong: (string * (unit -> obj)) list = [
    "radiusX is -1", (fun () -> Site.at Upper -1.0 0.1 [| 0.0 |] [| 0.0 |])
    "radiusY is NaN", (fun () -> Site.at Upper 0.1 nan [| 0.0 |] [| 0.0 |])
    "vector has 2",
    (fun () -> Estimators.hessianXXTimes (Site.at Upper 0.1 0.1 [| 0.0 |] [| 0.0 |]) [| 1.0; 1.0 |] 1 key)
    "Respond", (fun () -> Model.create costs problem |> Model.atMostZero Respond (fun x _ -> x[0]) |> box)
    "Respond", (fun () -> Model.create costs problem |> Model.maximising Respond |> box)
    "no constraint to name", (fun () -> Model.create costs problem |> Model.named "a" |> box)
    "OuterStep is -1", (fun () -> Penalty.create (Penalty.outerStep -1.0 settings) problem key)
    "RadiusX is NaN", (fun () -> Penalty.create (Penalty.radii nan 0.1 settings) problem key)
    "asked for nothing",
    (fun () -> Solve.run 100L costs { Penalty.create settings problem key with Step = fun _ -> Done })
    "Direction has 2",
    fun () ->
        let pass _ _ _ () =
            Done(Some { Carried = (); Follower = [| 0.0 |]; Value = 0.0; Direction = [| 0.0; 0.0 |] })
        DoubleLoop.create ("wide", []) settings.Loops () pass problem key |> Solve.run 100L costs |> box
]

let tests =
    testList "own methods" [
        test "an own step rule keeps the averaging, the closing measurement and the test of divergence" {
            let ended = Solve.run 30_000L costs (momentum 0.6 problem key)
            near 0.05 2.0 ended.X[0]
            Expect.equal (ended.Assessment.Strategy, ended.Assessment.Margin.IsSome) ("momentum", true) "the assessment"
            Expect.equal (Solve.run 30_000L costs (momentum 3.0 problem key)).Stop Stop.Diverged "too much momentum"
            Expect.equal
                (Solve.run 3000L costs (momentum 0.0 problem key)).X
                (Solve.run 3000L costs (Penalty.create settings problem key)).X
                "none"
        }
        test "for and if without else ask in turn" {
            let seen = ResizeArray()
            let asking =
                ask {
                    for x in [ 1.0; 2.0; 3.0 ] do
                        let! value = at x
                        if value > 0.0 then
                            seen.Add value
                    return seen.Count
                }
            Expect.equal (Ask.run costs (Ask.counted asking), List.ofSeq seen) ((2, 3L), [ 1.0; 4.0 ]) "what it saw"
        }
        test "a method goes on from a state, and a fork past its iterations stops" {
            let limited count =
                Penalty.create (Penalty.iterations count settings) problem key
            let fifth = (Solve.states 100_000L costs (limited 9) |> Seq.item 5).State
            Expect.equal
                (Solve.run 100_000L costs (Method.from fifth (limited 9))).X
                (Solve.run 100_000L costs (limited 9)).X
                "the same end"
            let past = Solve.run 100_000L costs (Method.from fifth (limited 3))
            Expect.equal (past.Stop, past.Iterations) (Stop.IterationLimit, 0) "past the limit"
        }
        test "the setters reach the run" {
            let own =
                Hessian.defaults
                |> Hessian.outerStep 0.02
                |> Hessian.inverseIterations 7
                |> Hessian.radii Lower 0.5 0.25
                |> Hessian.iterations 1
            let stated = (Solve.run 10_000L costs (Hessian.create own problem key)).Assessment.Parameters
            Expect.containsAll
                stated
                [ "OuterStep", 0.02; "InverseIterations", 7.0; "LowerRadiusY", 0.25 ]
                "the parameters"
        }
        test "constraints have names" {
            let solved =
                Model.create costs problem
                |> Model.atMostZero Upper (fun x _ -> x[0] - 1.5)
                |> Model.named "cap"
                |> Model.solve
            near 1e-2 2.0 (solved.Constraint "cap").Multiplier.Value
            mentions "cap = " $"{solved}"
        }
        test "a cost may keep its arrays" {
            let kept = ResizeArray()
            let logging cost (x: float[]) (y: float[]) =
                kept.Add((x, y), (Array.copy x, Array.copy y))
                cost x y
            Solve.run
                500L
                (Costs.exact (logging simpleUpper) (logging simpleLower))
                (Penalty.create settings problem key)
            |> ignore
            Expect.all kept (fun (own, copied) -> own = copied) "the logged points"
        }
        for index, (words, action) in List.indexed wrong do
            test $"wrong argument {index} is refused by name" { mentions words (refusal action) }
    ]
