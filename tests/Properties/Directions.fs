/// Where each algorithm really moves x. A bias that is a fixed share of one term hides in any O(ε) at the ε that a run can afford.
module Properties.Directions

open Zbo.Core
open Zbo.Verification

/// So short a step that x all but stands still, and shows the direction alone.
[<Literal>]
let private Step = 1e-9

/// The inner loops carry their errors over a few iterations, so the means of blocks are what is independent.
[<Literal>]
let private Blocks = 50

[<Literal>]
let private InBlock = 20

let private loops = {
    Given.penalty.Loops with
        OuterStep = Schedule.constant Step
        InnerStep = Schedule.constant 0.02
        InnerIterations = Schedule.constant 50
        BatchSize = Schedule.constant 300
        Iterations = Some((Blocks + 1) * InBlock)
}

let private follows (create: Problem -> Key -> Method<LoopState<'T>>) generated =
    let case = {
        generated with
            Condition = min 2.0 generated.Condition
            Noise = min 0.3 generated.Noise
    }
    // Far out, the follower's pull is a large part of the hypergradient.
    let x = Vec.scale 5.0 (fst (Quadratic.point case))
    let y, exact = Quadratic.respond case x, (Quadratic.hypergradient case x).ToArray()
    let visited = create (Problem.from x y) (Sampling.key case 0) |> Sampling.leaders (Quadratic.costs case)
    let direction block =
        Vec.subtract visited[block * InBlock] visited[(block + 1) * InBlock]
        |> Vec.scale (1.0 / Step / float InBlock)
    let slopes = (Quadratic.gradient (Quadratic.upper case) x y).L2Norm()
    Finding.meansAre (2.0 * (1.0 + slopes)) exact (Array.map direction [| 1..Blocks |])

let claims =
    [
        Claim.create
            "Algorithm 2 steps along the hypergradient"
            (follows (
                Hessian.create {
                    Given.hessian with
                        Loops = loops
                        InverseStep = Schedule.constant 0.003
                        InverseIterations = Schedule.constant 300
                }
            ))
        Claim.create
            "Algorithm 3 steps along the hypergradient"
            (follows (Penalty.create { Given.penalty with Loops = loops; Penalty = 1e4 }))
    ]
    |> List.map (fun claim -> { claim with Largest = 2; Cases = 10 })
