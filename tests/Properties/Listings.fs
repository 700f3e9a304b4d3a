/// What the listings prescribe and no quadratic's values would show: where the probes go, and which iterate is returned.
module Properties.Listings

open Zbo.Core
open Zbo.Verification

let private loops: Loops = {
    Given.penalty.Loops with
        InnerIterations = Schedule.constant 1
        BatchSize = Schedule.constant 1
}

/// With flat costs nothing moves, so every offset from the start is a probe's.
let private radii (create: Loops -> Problem -> Key -> Method<'State>) (expected: (Level * (float * float)) list) case = [
    let problem, seen = Quadratic.problem case, ResizeArray()
    let record level (x: float[]) (y: float[]) _ =
        seen.Add(level, x[0] - problem.StartX[0], y[0] - problem.StartY[0])
        0.0
    // The run is left before its end, where solving the follower would add probes that are not the listing's.
    create loops problem (Key.ofSeed case.Draw)
    |> Solve.states System.Int64.MaxValue (Costs.seeded (record Upper) (record Lower))
    |> Seq.item 3000
    |> ignore
    for level, (eta, mu) in expected do
        for radius, offset in [ eta, (fun (_, dx, _) -> dx); mu, (fun (_, _, dy) -> dy) ] do
            // Probes that share a direction count once.
            let squares = [|
                for (own, _, _) as probe in seen do
                    if own = level && offset probe <> 0.0 then
                        round (1e9 * (offset probe / radius) ** 2.0) / 1e9
            |]
            Finding.meanIs (sqrt 2.0) 1.0 (Array.distinct squares)
]

let private penaltyRadii case =
    let both = case.Eta, 7.0 * case.Mu
    radii
        (fun loops -> Penalty.create { Given.penalty with Loops = loops; RadiusX = fst both; RadiusY = snd both })
        [ Upper, both; Lower, both ]
        case

let private hessianRadii case =
    let upper, lower = (case.Eta, 7.0 * case.Mu), (0.1 * case.Eta, 0.013 * case.Mu)
    let create loops =
        Hessian.create {
            Given.hessian with
                Loops = loops
                InverseIterations = Schedule.constant 1
                UpperRadii = upper
                LowerRadii = lower
        }
    radii create [ Upper, upper; Lower, lower ] case

let private randomIterate case = [
    let steps, costs = [| 0.06; 0.03; 0.01 |], Quadratic.costs case
    let settings = {
        Given.penalty with
            Loops = {
                loops with
                    OuterStep = Array.get steps
                    Iterations = Some steps.Length
                    Output = Output.RandomIterate
            }
    }
    let drawn index =
        let states =
            Penalty.create settings (Quadratic.problem case) (Sampling.key case index)
            |> Solve.states 1000L costs
            |> Array.ofSeq
        states |> Array.findIndex (fun state -> state.State.Leader = (Array.last states).Answer.X)
    let draws = Array.init 4000 drawn
    for k, step in Array.indexed steps do
        Finding.meanIs 0.5 (step / Array.sum steps) (draws |> Array.map (fun index -> if index = k then 1.0 else 0.0))
]

let claims =
    [
        Claim.create "Algorithm 2 probes each cost and block at its own radius" hessianRadii
        Claim.create "Algorithm 3 probes x at η and y at μ" penaltyRadii
        Claim.create "x_R is drawn in proportion to its step" randomIterate
    ]
    |> List.map (fun claim -> { claim with Cases = 10 })
