namespace Zbo.Core

/// The small step of x.
[<RequireQualifiedAccess>]
module internal LeaderStep =
    /// x takes this part of the follower's share. Behind two lags, y and w, a faster x would oscillate.
    [<Literal>]
    let private LeaderShare = 0.6

    /// Without a Hessian, an entry of x moves this many lengths over the root of its steps, as in AdaGrad.
    [<Literal>]
    let private Stride = 0.75

    /// Nor does it move more lengths than this for each Newton step that y takes, or it overshoots while y lags.
    [<Literal>]
    let private Followable = 0.7

    /// The steps that count as taken already, so that the first strides are well below a length.
    [<Literal>]
    let private HeadStart = 6.0

    /// The mean squares after one more hypergradient. They start from the same size over every length.
    let private powerAfter (entries: int[]) (slope: float[]) (state: SmallSteps) : float[] =
        let lengths = state.Scales.XLengths
        let power =
            if state.Power.Length > 0 then
                Array.copy state.Power
            else
                let typical = entries |> Array.averageBy (fun i -> (slope[i] * lengths[i]) ** 2.0)
                lengths |> Array.map (fun length -> typical / length / length)
        let weight =
            max
                (SmallSteps.Recency / 2.0)
                (1.0 / (2.0 + SmallSteps.sweeps state.LeaderClock (fst state.Widths) lengths.Length))
        for i in entries do
            power[i] <- power[i] + weight * (slope[i] * slope[i] - power[i])
        power

    /// The leader's step: Newton's where the Hessian is known, damped so that no entry moves much more than its stride.
    let lead (problem: Problem) (entries: int[] option) (slope: float[]) (state: SmallSteps) : SmallSteps =
        let scales, x = state.Scales, state.At.Leader
        let power = powerAfter (entries |> Option.defaultWith (fun () -> Array.init x.Length id)) slope state
        let followed =
            Followable * SmallSteps.share state / state.Stiffness
            * SmallSteps.sweeps 1 (snd state.Widths) scales.YLengths.Length
            / SmallSteps.sweeps 1 (fst state.Widths) x.Length
        // A step along some of the entries is as long as one along all would be.
        let spread = sqrt (1.0 / SmallSteps.sweeps 1 (fst state.Widths) x.Length)
        let adaptive =
            min
                1.0
                (spread * Stride / sqrt (HeadStart + SmallSteps.sweeps state.LeaderClock (fst state.Widths) x.Length))
        let stride = min 1.0 state.Gain * min (spread * followed) adaptive
        let dampingAt (i: int) =
            max 1e-100 (sqrt power[i] / (stride * scales.XLengths[i]))
        let metric () =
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
            match problem.XRegion, entries with
            | (Everywhere | Within _), None ->
                let proposal, multipliers =
                    SmallSteps.held (metric ()) (Box.around x scales.Bounds.OfX) slope state.LeaderMultipliers
                proposal.Step, multipliers
            | (Everywhere | Within _), Some few ->
                Dense.scatter x.Length few (few |> Array.map (fun i -> -slope[i] / dampingAt i)),
                state.LeaderMultipliers
            | region, _ ->
                (Subproblem.inRegion region scales.Bounds.OfX x (metric ()) slope).Step, state.LeaderMultipliers
        {
            state with
                At = { state.At with Leader = Scales.moveX problem x step scales }
                LeaderClock = state.LeaderClock + 1
                Power = power
                LeaderMultipliers = multipliers
        }
