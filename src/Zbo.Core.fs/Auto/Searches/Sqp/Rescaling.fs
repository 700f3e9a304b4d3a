/// Lengths for a search on models. They come from the box and the start, which may say nothing.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Rescaling

open Zbo.Core.SqpConstants

let private replies (state: Modelled) : float[][] = [|
    LevelModel.values state.Here.Leading
    LevelModel.values state.Here.Following.Lower
|]

/// Measures everything again at the present pair, in other lengths.
let restart (context: Context) (domain: Domain) (state: Modelled) : Ask<Modelled option> =
    Modelled.start context domain state.Here.Leading.Centre (replies state) (state.Highest - Modelled.value state.Here)
    |> Attempt.map (fun fresh -> { fresh with IsWary = state.IsWary })

/// Starts a search, and starts it again with longer lengths if a start close to 0 has made some variable seem idle.
let start
    (context: Context)
    (domain: Domain)
    (point: float[])
    (replies: float[][])
    (fallen: float)
    : Ask<Modelled option> =
    let lengthened (state: Modelled) =
        let effect (i: int) (output: Quadratic) =
            let own =
                max (abs output.Gradient[i]) (if Quadratic.isLinear output then 0.0 else Vec.largest output.Hessian[i])
            own / (max (Quadratic.span output) (Faint * abs output.Output) + System.Double.Epsilon)
        let outputs = Array.append state.Here.Leading.Outputs state.Here.Following.Lower.Outputs
        let longer (i: int) (length: float) =
            let most = min 1.0 ((domain.Box.Max[i] - domain.Box.Min[i]) / WholeBox)
            let strongest = if length < most then outputs |> Array.map (effect i) |> Array.max else 1.0
            if strongest < Faint then min most (Felt * length / strongest) else length
        match Array.mapi longer domain.Lengths with
        | lengths when lengths = domain.Lengths -> Done(Some state)
        | lengths -> restart (Context.part 1 context) { domain with Lengths = lengths } state
    Modelled.start context domain point replies fallen |> Attempt.bind lengthened
