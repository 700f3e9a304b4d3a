/// Noise that grows with a variable, and so is absent at a start of 0, where one scenario in three would keep it.
module Unit.VanishingNoiseTests

open System
open Expecto
open Zbo.Core
open Zbo.Problems

/// A price of -1 in the mean.
let private risky (seed: int) = -1.0 + 2.0 * Statements.normal 0 seed

let private share (name: string) =
    Variable.real name (0.0, 1.0) |> Variable.startingAt 0.0

let private switch (name: string) = Variable.asInteger (share name)

let private onValues (cost: float -> float -> int -> 'T) (x: Named) (y: Named) = cost x.Values[0] y.Values[0]

let private byCost (x: Variable, y: Variable) upper lower =
    ByName.model [ x ] [ y ] |> ByName.withCosts (onValues upper) (onValues lower)

let private bySolver (x: Variable) upper solver =
    ByName.model [ x ] [ Variable.real "y" (-20.0, 20.0) |> Variable.startingAt 0.0 ]
    |> ByName.withSolver (onValues upper) (onValues (fun x _ seed -> [| solver x seed |]))

let private outcomes (count: int) (model: Model) = [
    for seed in 1..count -> (Model.run Auto.defaults 20_000L (Key.ofSeed seed) model).Outcome
]

/// Most runs state an interval, and those that miss ψ are no more than chance explains.
let private cover (psi: float -> float) (found: Outcome list) =
    let stated = found |> List.filter _.Assessment.Margin.IsSome
    let errors = [ for one in stated -> abs (one.UpperValue - psi one.X[0]) / one.Assessment.Margin.Value ]
    let count = float stated.Length
    Expect.isGreaterThan count (0.7 * float found.Length) "the runs with an interval"
    Expect.isLessThan
        (float (List.filter ((<) 1.0) errors).Length)
        (0.05 * count + 3.0 * sqrt (0.05 * 0.95 * count))
        "the intervals that miss"
    // Two margins are four standard errors.
    Expect.isLessThan (List.max errors) 2.0 "the worst miss, in margins"

let tests =
    testList "vanishing noise" [
        let follows x y _ = square (y - x)
        for name, model in
            [
                "a unit move shows the leader's", byCost (switch "x", share "y") (fun x _ s -> x * risky s) follows
                "a unit move shows the solver's", bySolver (switch "x") (fun _ y _ -> y) (fun x s -> x * risky s)
                "a solve nearby shows the leader's", bySolver (share "x") (fun _ y s -> y * risky s) (fun x _ -> x)
                "a solve nearby shows the solver's", bySolver (share "x") (fun _ y _ -> y) (fun x s -> x * risky s)
                "another x shows that of a follower with integers",
                byCost (switch "x", switch "y") (fun _ y _ -> -y) (fun x y s -> y * (0.1 + x * risky s))
            ] do
            test name { Expect.all (outcomes 12 model) (fun found -> found.X = [| 1.0 |]) "a run stayed at 0" }

        test "another y shows that of a follower with integers, which then has no ψ" {
            let model =
                byCost (share "x", switch "y") (fun x y _ -> square (x - 0.5) + y) (fun _ y seed -> y * risky seed)
            for found in outcomes 12 model do
                Expect.isTrue (Double.IsNaN found.UpperValue && not found.Stop.IsConverged) $"{found}"
        }

        test "a follower whose cost hardly curves ends on its bound, and not at the mean of its steps" {
            let lower _ y seed = y * risky seed + 0.1 * square y
            byCost (share "x", share "y") (fun x y _ -> square (x - 0.5) + 3.0 * y) lower
            |> outcomes 80
            |> cover (fun x -> square (x - 0.5) + 3.0)
        }

        test "a design whose worst case was missed does not stay the best" {
            ByName.model [ share "x" ] [ share "y" ]
            |> ByName.withWorstCase (onValues (fun x y seed -> square (x - 0.5) - y * risky seed))
            |> outcomes 60
            |> cover (fun x -> square (x - 0.5) + 1.0)
        }

        test "a follower that keeps close has a ψ, though its noise has faded and it drifts" {
            let isStated seed =
                let ready = Synthetic.Quadratic(6, 6, 10.0, seed).WithMultiplyingNoise(0.005, seed)
                Zbo.Bilevel.Solve(ready.Problem, Zbo.SolveOptions(Seed = seed)).UpperValueMargin.HasValue
            Expect.all [ 1..8 ] isStated "a run has no interval"
        }
    ]
