namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// The small step of x.
[<RequireQualifiedAccess>]
module internal LeaderStep =
    /// The mean squares after one more hypergradient. They start from the same size over every length.
    let private powerAfter (slope: float[]) (state: SmallSteps) : float[] =
        let lengths = state.Scales.XLengths
        let typical = Array.map2 (fun entry length -> (entry * length) ** 2.0) slope lengths |> Array.average
        let weight = max (Recency / 2.0) (1.0 / (2.0 + float state.LeaderClock))
        (if state.Power.Length > 0 then
             state.Power
         else
             lengths |> Array.map (fun length -> typical / length / length))
        |> Array.map2 (fun entry power -> power + weight * (entry * entry - power)) slope

    /// The leader's step: Newton's where the Hessian is known, damped so that no entry moves much more than its step
    /// length.
    let lead (problem: Problem) (slope: float[]) (state: SmallSteps) : SmallSteps =
        let scales, x = state.Scales, state.At.Leader
        let power = powerAfter slope state
        let followed = Followable * SmallSteps.share state / state.Stiffness
        let stepLength =
            min 1.0 state.Gain * min followed (StepLength / sqrt (HeadStart + float state.LeaderClock))
        let dampingAt (i: int) =
            max Dense.Tiny (sqrt power[i] / (stepLength * scales.XLengths[i]))
        let metric =
            let damping = Array.init x.Length dampingAt
            match state.LeaderHessian with
            | Some(Full matrix) ->
                Full(
                    Dense.mix
                        (1.0 / (state.Gain * LeaderShare * SmallSteps.share state))
                        matrix
                        1.0
                        (Dense.ofDiagonal damping)
                )
            | _ -> Limited(damping, [])
        let step, multipliers =
            match problem.XRegion with
            | Everywhere
            | Within _ ->
                let proposal, multipliers =
                    SmallSteps.held metric (Box.around x scales.Bounds.OfX) slope state.LeaderMultipliers
                proposal.Step, multipliers
            | region -> (Subproblem.inRegion region scales.Bounds.OfX x metric slope).Step, state.LeaderMultipliers
        {
            state with
                At = { state.At with Leader = Scales.moveX problem x step scales }
                LeaderClock = state.LeaderClock + 1
                Power = power
                LeaderMultipliers = multipliers
        }
