/// The follower's answer and the hypergradient at a fixed x, under noise: rounds that grow, averaged by precision.
[<RequireQualifiedAccess>]
module internal Zbo.Core.NoisyInspection

let private grown (state: NoisyState) (spent: int64) : NoisyState = {
    state with
        Total = state.Total + float spent
        Effort = max (1.3 * state.Effort) (0.3 * (state.Total + float spent))
}

let private finished (isQuiet: bool) (state: NoisyState) : NoisyState =
    let rounds = if isQuiet then state.QuietRounds + 1 else 0
    {
        state with
            QuietRounds = rounds
            Status = if rounds >= 2 then Ended Stop.Converged else Searching
    }

/// One round on the follower alone. It ends when y's error is a small share of a length, or of the way it came.
let respond (context: Context) (previous: NoisyState) : Ask<NoisyState> =
    let frame, m = previous.Units, previous.Answer.Length
    let effort = min previous.Effort (context.Left / 2.0)
    let count = max (Parts.least frame).OfFollower (0.7 * effort / Sampling.cost frame Lower m)
    let conclude (state: NoisyState) (hessian: float[][]) (settled: Settled) =
        let travelled = Vec.subtract settled.Estimate context.Task.StartY
        let size = max (Vec.dot travelled (Dense.times hessian travelled)) frame.LowerTexture.Swing
        let moved = {
            state with
                Answer = settled.Estimate
                FollowerDoubt = 1.1 * settled.Doubt
                Distance = Some(NoisyState.distance hessian settled)
        }
        if settled.HasRunOff then
            { state with Status = Ended Stop.Diverged; Concerns = [ Warning.FollowerUnbounded ] }
        else
            finished (not settled.WasSurprised && settled.Doubt <= 0.2 * context.Tolerance * size) moved
    ask {
        let! state = Rounds.retune context previous
        match!
            NoisyState.innerHessian (max 1 (int (0.2 * effort / float (m * (m + 3))))) (Key.child 1 context.Key) state
        with
        | None -> return state
        | Some hessian ->
            let! settled =
                NoisyFollower.settle
                    frame
                    state.Widths
                    hessian
                    (state.Position, state.Answer, state.FollowerDoubt)
                    (int count, 20)
                    (Key.child 2 context.Key)
            return settled |> Option.fold (fun kept found -> conclude kept hessian found) state
    }
    |> Ask.counted
    |> Ask.map (fun (state, spent) -> grown state spent)

/// One round on the hypergradient. It ends when the standard error is a small share of the gradient's length.
let differentiate (context: Context) (previous: NoisyState) : Ask<NoisyState> =
    let pool (state: NoisyState) (found: Findings) =
        let lengths, gradient = state.Units.XLength, found.Observed.Gradient
        let errors = Shrinkage.errors gradient.Length (Parts.departures found.Observed)
        let size (v: float[]) =
            Vec.norm (Vec.multiply v lengths) ** 2.0
        let mean, error =
            match state.Estimate with
            | None -> gradient, errors
            | Some(before, errorBefore) ->
                let share =
                    (Shrinkage.blend
                        gradient.Length
                        (1.1 * size errorBefore)
                        (size (Vec.subtract gradient before))
                        (size errors))
                        .Share
                Vec.between before gradient share,
                Array.map2 (fun a b -> sqrt (((1.0 - share) * a) ** 2.0 + (share * b) ** 2.0)) errorBefore errors
        let pooled = {
            state with
                Estimate = Some(mean, error)
                Variances =
                    Some(Parts.variances (fun v -> Vec.multiply v (Vec.multiply lengths lengths)) found.Observed)
                Distance = Some(NoisyState.distance found.Reduced.InnerHessian found.Settled)
                Concerns = defaultArg (NoisyState.diagnose found state) []
        }
        finished (state.Halves.Length = 2 && size error <= 0.2 * context.Tolerance * size mean) pooled
    ask {
        let! tuned = Rounds.retune context previous
        let scenarios = int (min (0.25 * tuned.Total - tuned.OnModels) (context.Left / 8.0) / tuned.ModelCost)
        let! state =
            if scenarios > 0 || tuned.Halves.Length = 1 then
                NoisyState.survey false (max 1 scenarios) (Key.child 2 context.Key) tuned
            else
                Done tuned
        let! measured =
            NoisyState.measure
                (Rounds.plan { context with Left = 0.8 * context.Left } state)
                (Key.child 1 context.Key)
                state
        return measured |> Option.fold (fun _ (next, found) -> pool next found) state
    }
    |> Ask.counted
    |> Ask.map (fun (state, spent) -> grown state spent)
