/// How far to follow a noisy Newton step. All sizes are squared lengths in the Hessian's norm, that is twice a gap.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Shrinkage

/// The share of a step to take, and the error that is then left.
type Blend = { Share: float; Remaining: float; IsTransient: bool }

/// How many times its mean a sum of squares over this many variables can be by chance.
let allowance (variables: int) : float =
    1.0 + 4.5 * sqrt (2.0 / float (max 1 variables))

/// A Kalman gain. While the step is far longer than error and noise explain, it is taken whole; after that, each
/// round counts by its precision, which is averaging with the best weights.
let blend (variables: int) (prior: float) (step: float) (noise: float) : Blend =
    let isTransient = prior = infinity || step > allowance variables * (prior + noise)
    let error = if isTransient then max (step - noise) (noise / 2.0) else prior
    let share = if error + noise > 0.0 then error / (error + noise) else 1.0
    { Share = share; Remaining = share * noise; IsTransient = isTransient }

/// The variance that departures show, in the norm of an inverse Hessian.
let variance (solve: float[] -> float[]) (departures: float[][]) : float =
    departures |> Array.sumBy (fun departure -> Vec.dot departure (solve departure))

/// The standard error of each of `size` entries.
let errors (size: int) (departures: float[][]) : float[] =
    Array.init size (fun i -> sqrt (departures |> Array.sumBy (fun departure -> departure[i] * departure[i])))

/// The variables that are free, or held on a bound by a force that noise could explain.
let undecided (curvature: Curvature) (gradient: float[]) (errors: float[]) (proposal: Proposal) : bool[] =
    let force = Vec.add gradient (Curvature.times curvature proposal.Step)
    proposal.Free |> Array.mapi (fun i free -> free || abs force[i] < 3.0 * errors[i])
