namespace Zbo.Core

/// Parameters by their names in a result. One that is 0 has been left out.
type internal Parameters = (string * float) list

/// Parameters that may be left out.
[<RequireQualifiedAccess>]
module internal Parameter =
    /// The stand-ins for a caller that cannot measure, such as a lone pass.
    let unmeasured (name: string) : float =
        match name with
        | "OuterStep" -> 0.1
        | "InnerStep" -> 0.01
        | "InnerIterations" -> 64.0
        | "BatchSize"
        | "Penalty" -> 100.0
        | "InverseIterations" -> 256.0
        | "InverseStep"
        | "LowerRadiusX"
        | "LowerRadiusY" -> 1e-4
        | _ -> 1e-5

    let find (all: Parameters) (name: string) : float =
        all |> List.tryFind (fst >> (=) name) |> Option.fold (fun _ -> snd) 0.0

    /// A value if it is given, and else the chosen one.
    let number (chosen: string -> float) (name: string) (value: float) : float =
        if value = 0.0 then chosen name else value

    let schedule (chosen: string -> float) (name: string) (given: Schedule<float>) : Schedule<float> =
        if given 0 = 0.0 then Schedule.constant (chosen name) else given

    let counts (chosen: string -> float) (name: string) (given: Schedule<int>) : Schedule<int> =
        if given 0 = 0 then Schedule.counts (Schedule.constant (chosen name)) else given

    /// Throws an ArgumentException that names the first given one that is not positive.
    let check (all: Parameters) : unit =
        for name, value in all do
            if value <> 0.0 then
                Schedule.positive name value |> ignore

    let show (all: Parameters) : string =
        String.concat ", " [
            for name, value in all -> name + if value = 0.0 then " is measured" else " = " + Digits.show 4 0.0 value
        ]
