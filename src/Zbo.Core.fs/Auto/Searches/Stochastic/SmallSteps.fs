namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// The state of the search by small steps, each on scenarios of its own.
type internal SmallSteps = {
    Scales: Scales
    /// What preconditions the follower and the adjoint, and the leader once that has been learnt.
    FollowerHessian: Curvature
    LeaderHessian: Curvature option
    At: Iterate
    /// The steps taken, and those of them in which x has moved.
    Clock: int
    LeaderClock: int
    /// The running mean of one scenario's curvature along its own step, over the preconditioner's.
    Stiffness: float
    /// The running mean of the follower's Newton decrement, or 0 before the first.
    Decrement: float
    /// The width of the difference along w, in radii.
    DifferenceWidth: float
    /// The running mean square of each entry of the hypergradient.
    Power: float[]
    /// The factor on the leader's step that the reviews have arrived at.
    Gain: float
    /// Multipliers carried from step to step, so that noise does not shake variables off their bounds.
    LeaderMultipliers: float[]
    FollowerMultipliers: float[]
}

/// The step where noise hides what a step gains: y, w and x each move a little on a fresh scenario, and the noise
/// averages out over the steps.
[<RequireQualifiedAccess>]
module internal SmallSteps =
    /// The decrement that is no cause for concern, whatever the usual one.
    let harmless (state: SmallSteps) : float =
        let radius = Vec.scale InTouch state.Scales.YLengths
        Array.min (Vec.multiply (Curvature.diagonal state.FollowerHessian) (Vec.multiply radius radius))

    let start (scales: Scales) (hessians: Curvature * Curvature option) (at: Iterate) : SmallSteps = {
        Scales = scales
        FollowerHessian = fst hessians
        LeaderHessian = snd hessians
        At = at
        Clock = 0
        LeaderClock = 0
        Stiffness = FirstStiffness
        Decrement = 0.0
        DifferenceWidth = 1.0
        Power = [||]
        Gain = 1.0
        LeaderMultipliers = Vec.zeros at.Leader.Length
        FollowerMultipliers = Vec.zeros at.Answer.Length
    }

    let share (state: SmallSteps) : float =
        1.0 / sqrt (1.0 + float state.Clock / Patience)

    let sampling (key: Key) : Sampling = { Seeds = [| Key.seed key |]; Stencil = CentralIfRough; Entries = None }

    /// A step in a box that the carried multipliers help to hold, and the multipliers to carry on.
    let held (metric: Curvature) (steps: Box) (gradient: float[]) (multipliers: float[]) : Proposal * float[] =
        let pressed = Vec.addScaled gradient Persistence multipliers
        let proposal = Subproblem.inBox metric pressed steps
        let left = Vec.add pressed (Curvature.times metric proposal.Step)
        proposal, Dense.masked (Array.map not proposal.Free) left

    /// About how many evaluations a step takes.
    let cost (state: SmallSteps) : float =
        let ofX, ofY = state.At.Leader.Length, state.At.Answer.Length
        let each (level: Level) =
            if Scales.isSmooth level state.Scales then 1.0 else 2.0
        float (ofX + ofY + 2) * (each Upper + 2.0 * each Lower) + 2.0 * (each Lower - 1.0) * float ofY + 4.0
